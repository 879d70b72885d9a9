//! Extracts the text of an HTML email. The HTML is only tokenized, so any input takes linear time.

use html5gum::{DefaultEmitter, Token, Tokenizer};

const HIDDEN: [&str; 4] = ["script", "style", "title", "template"];
const BLOCKS: [&str; 17] =
    ["p", "div", "br", "tr", "li", "ul", "ol", "table", "blockquote", "pre", "hr", "h1", "h2", "h3", "h4", "h5", "h6"];

pub fn text_of_html(html: &str) -> String {
    // Remove a self-closing title tag. Like a browser, the tokenizer would treat everything after it as the title.
    let html = html.replace("<title/>", "").replace("<title />", "");
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let (mut text, mut is_hidden, mut is_preformatted, mut link) = (String::new(), false, false, None);
    for token in Tokenizer::new_with_emitter(&html, emitter).flatten() {
        let (name, is_start) = match &token {
            Token::StartTag(tag) => (String::from_utf8_lossy(&tag.name), true),
            Token::EndTag(tag) => (String::from_utf8_lossy(&tag.name), false),
            Token::String(words) if !is_hidden => {
                let words = String::from_utf8_lossy(words);
                text.push_str(&if is_preformatted { words.into_owned() } else { words.replace(['\r', '\n'], " ") });
                continue;
            }
            _ => continue,
        };
        match &*name {
            hidden if HIDDEN.contains(&hidden) => {
                is_hidden = matches!(&token, Token::StartTag(tag) if !tag.self_closing)
            }
            block if BLOCKS.contains(&block) => {
                is_preformatted = (is_preformatted || block == "pre") && (is_start || block != "pre");
                text.push('\n');
            }
            "td" | "th" => text.push(' '),
            "a" => {
                // Keep a link's URL, which is often the point of the email.
                if let Some(target) = link.take().filter(|target: &String| {
                    target.starts_with("http") && !text.ends_with(target.trim_end_matches('/'))
                }) {
                    text.push_str(&format!(" ({target})"));
                }
                if let Token::StartTag(tag) = &token {
                    link = tag.attributes.get(&b"href"[..]).map(|target| String::from_utf8_lossy(target).into_owned());
                }
            }
            _ => {}
        }
    }
    let lines = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}
