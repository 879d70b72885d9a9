//! Formats JSON for a person who must see all that it holds.

use std::fmt::Write;

use serde_json::Value;

/// Indented JSON in which characters that are invisible, or that reorder text, are written as escapes.
pub fn exact_json(value: &Value) -> String {
    let mut shown = String::new();
    for character in format!("{value:#}").chars() {
        if is_visible(character) {
            shown.push(character);
            continue;
        }
        for unit in character.encode_utf16(&mut [0; 2]) {
            let _ = write!(shown, "\\u{unit:04x}");
        }
    }
    shown
}

fn is_visible(character: char) -> bool {
    // The standard library escapes control, format and unassigned characters, and spaces other than the plain one.
    // It leaves a combining mark alone unless the mark comes first, so a letter is put before it.
    let is_escaped = || format!("a{character}").escape_debug().count() > 2;
    // These count as letters or marks, and show nothing: Hangul fillers, the blank Braille cell and variation selectors.
    let is_blank = matches!(character, '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{2800}' | '\u{3164}' | '\u{ffa0}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}');
    matches!(character, '\n' | ' '..='~') || !(is_blank || is_escaped())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn hidden_characters_become_escapes_and_the_text_still_parses_to_the_same_value() {
        let value = json!("é हिन्दी 你好 🙂\u{202e}\u{200b}\u{a0}\u{3164}\u{e0041}\u{7f}");
        assert_eq!(exact_json(&value), r#""é हिन्दी 你好 🙂\u202e\u200b\u00a0\u3164\udb40\udc41\u007f""#);
        assert_eq!(serde_json::from_str::<Value>(&exact_json(&value)).unwrap(), value);
    }
}
