//! Removes the reasoning that some servers leave in a reply's text, between tags such as `<think>` and `</think>`.

/// Opening and closing tags, matched in any case.
const TAGS: [(&str, &str); 14] = [
    ("<think>", "</think>"),
    ("<thinking>", "</thinking>"),
    ("<thought>", "</thought>"),
    ("<reasoning>", "</reasoning>"),
    ("<seed:think>", "</seed:think>"),
    ("<mm:think>", "</mm:think>"),
    ("[THINK]", "[/THINK]"),
    ("[Start thinking]", "[End thinking]"),
    ("◁think▷", "◁/think▷"),
    ("<|START_THINKING|>", "<|END_THINKING|>"),
    ("<|begin_of_thought|>", "<|end_of_thought|>"),
    // Gemma
    ("<|channel>", "<channel|>"),
    // gpt-oss
    ("<|channel|>analysis", "<|channel|>final<|message|>"),
    ("<|start|>assistant<|channel|>analysis", "<|channel|>final<|message|>"),
];
/// gpt-oss may end its answer with one of these.
const END_TOKENS: [&str; 2] = ["<|return|>", "<|end|>"];

/// Takes a reply in pieces, which may split a tag.
#[derive(Default)]
pub struct ReasoningFilter {
    /// The end of the input, while it may be the start of a tag.
    undecided: String,
    answer: String,
    /// While inside reasoning, the tag that will close it.
    open: Option<&'static str>,
    /// True right after reasoning, until text other than whitespace follows.
    is_after_reasoning: bool,
    /// How often a closing tag without an opening tag showed that the text so far was reasoning. This happens when the
    /// server's prompt template ends with the opening tag.
    pub restarts: usize,
}

enum Match {
    Opening(&'static str, &'static str),
    Closing(&'static str),
    Undecided,
    Text,
}

impl ReasoningFilter {
    /// The text so far that is outside reasoning.
    pub fn answer(&self) -> &str {
        &self.answer
    }

    pub fn push(&mut self, piece: &str) {
        let input = std::mem::take(&mut self.undecided) + piece;
        let mut rest = input.as_str();
        while let Some(character) = rest.chars().next() {
            let length = match self.match_at(rest, character) {
                Match::Undecided => break,
                Match::Opening(opening, closing) => {
                    self.open = Some(closing);
                    opening.len()
                }
                Match::Closing(closing) => {
                    let is_unopened = self.open.take().is_none();
                    self.restarts += usize::from(is_unopened);
                    if is_unopened || self.answer.trim().is_empty() {
                        self.answer.clear();
                    }
                    self.is_after_reasoning = true;
                    closing.len()
                }
                Match::Text => {
                    self.add(character);
                    character.len_utf8()
                }
            };
            rest = &rest[length..];
        }
        rest.clone_into(&mut self.undecided);
    }

    /// Returns the answer. Reasoning that was never closed is dropped.
    pub fn finish(mut self) -> String {
        std::mem::take(&mut self.undecided).chars().for_each(|character| self.add(character));
        let answer = END_TOKENS.iter().find_map(|token| self.answer.strip_suffix(token));
        answer.unwrap_or(&self.answer).to_owned()
    }

    /// Whether the input so far ends inside reasoning.
    pub fn is_inside_reasoning(&self) -> bool {
        self.open.is_some()
    }

    fn add(&mut self, character: char) {
        if self.open.is_some() {
            return;
        }
        let is_at_gap = self.answer.chars().next_back().is_none_or(char::is_whitespace);
        self.is_after_reasoning &= character.is_whitespace();
        if !(self.is_after_reasoning && is_at_gap) {
            self.answer.push(character);
        }
    }

    fn match_at(&self, text: &str, first: char) -> Match {
        // A tag after a backtick is quoted, as in an answer about these tags.
        if !matches!(first, '<' | '[' | '◁') || (self.open.is_none() && self.answer.ends_with('`')) {
            return Match::Text;
        }
        let mut is_undecided = false;
        let mut starts_with = |tag: &str| {
            let common = tag.len().min(text.len());
            let is_alike = text.as_bytes()[..common].eq_ignore_ascii_case(&tag.as_bytes()[..common]);
            is_undecided |= is_alike && common < tag.len();
            is_alike && common == tag.len()
        };
        let found = match self.open {
            Some(closing) => starts_with(closing).then_some(Match::Closing(closing)),
            None => TAGS.into_iter().find_map(|(opening, closing)| match starts_with(opening) {
                true => Some(Match::Opening(opening, closing)),
                false => starts_with(closing).then_some(Match::Closing(closing)),
            }),
        };
        found.unwrap_or(if is_undecided { Match::Undecided } else { Match::Text })
    }
}

#[cfg(test)]
mod tests {
    use proptest::sample::select;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    const CASES: [(&str, &str); 12] = [
        ("<think>I may give 40%.</think> We can offer 10%.", "We can offer 10%."),
        ("\n<THINK>40%</THINK>\n\n10%", "10%"),
        ("I may give 40%.\n</think>\n\n10%", "10%"),
        ("Hello. <think>40%</think> We offer 10%.", "Hello. We offer 10%."),
        ("<think>40%</think><thinking>30%</thinking>10%", "10%"),
        ("<think>40%, and never closed", ""),
        ("[THINK]40%[/THINK]10%", "10%"),
        ("◁think▷40%◁/think▷10%", "10%"),
        ("<|channel|>analysis<|message|>40%<|end|><|start|>assistant<|channel|>final<|message|>10%<|return|>", "10%"),
        ("Models write `<think>` and `</think>`.", "Models write `<think>` and `</think>`."),
        ("  if a < b { [t] } <thin", "  if a < b { [t] } <thin"),
        ("<b>Bold</b> ◁", "<b>Bold</b> ◁"),
    ];

    #[test]
    fn reasoning_is_removed_and_other_text_is_unchanged_however_the_reply_is_split() {
        for_all((select(CASES.as_slice()), 1..120_usize), |((reply, expected), piece_length)| {
            let mut filter = ReasoningFilter::default();
            for piece in reply.chars().collect::<Vec<_>>().chunks(piece_length) {
                filter.push(&String::from_iter(piece));
                let is_unopened = reply.starts_with("I may");
                assert!(is_unopened || !filter.answer().contains("40"), "{reply}");
            }
            assert_eq!(filter.finish(), expected);
        });
    }
}
