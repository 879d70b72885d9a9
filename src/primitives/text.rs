//! Trimming text, and shortening it for lists and previews.

/// Trims `text`. Returns `None` if nothing is left.
pub fn non_blank(text: impl AsRef<str>) -> Option<String> {
    Some(text.as_ref().trim()).filter(|text| !text.is_empty()).map(str::to_owned)
}

/// The longest prefix of `text` that takes at most `bytes` once escaped as a JSON string.
pub fn prefix_within(text: &str, bytes: usize) -> &str {
    let mut used = 0;
    for (index, character) in text.char_indices() {
        used += match character {
            '"' | '\\' | '\n' | '\r' | '\t' => 2,
            '\0'..='\u{1f}' => 6,
            _ => character.len_utf8(),
        };
        if used > bytes {
            return &text[..index];
        }
    }
    text
}

/// Truncates `text` to about `bytes`, with an ellipsis if anything was removed. Returns whether it was truncated.
pub fn cut(text: &mut String, bytes: usize) -> bool {
    let kept = prefix_within(text, bytes).len();
    let was_cut = kept < text.len();
    if was_cut {
        text.truncate(kept);
        text.push('…');
    }
    was_cut
}

pub fn shortened(text: &str, bytes: usize) -> String {
    let start = prefix_within(text, bytes);
    if start.len() < text.len() { format!("{start}…") } else { start.to_owned() }
}
