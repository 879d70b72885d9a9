//! Removes the reasoning that some servers leave in a reply's text, between tags such as `<think>` and `</think>`.

/// Where an opening tag starts reasoning. Tags that ordinary answers also use count in fewer places.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// The closing tag also counts without its opening tag.
    Anywhere,
    StartOfLine,
    StartOfReply,
}

/// Opening and closing tags. Those in angle brackets match in any case.
const TAGS: [(&str, &str, Place); 14] = [
    ("<think>", "</think>", Place::Anywhere),
    ("<thinking>", "</thinking>", Place::StartOfLine),
    ("<thought>", "</thought>", Place::StartOfLine),
    ("<reasoning>", "</reasoning>", Place::StartOfReply),
    ("<seed:think>", "</seed:think>", Place::Anywhere),
    ("<mm:think>", "</mm:think>", Place::Anywhere),
    ("[THINK]", "[/THINK]", Place::StartOfLine),
    ("[Start thinking]", "[End thinking]", Place::StartOfLine),
    ("◁think▷", "◁/think▷", Place::Anywhere),
    ("<|START_THINKING|>", "<|END_THINKING|>", Place::Anywhere),
    ("<|begin_of_thought|>", "<|end_of_thought|>", Place::Anywhere),
    // Gemma
    ("<|channel>", "<channel|>", Place::Anywhere),
    // gpt-oss
    ("<|channel|>analysis", "<|channel|>final<|message|>", Place::Anywhere),
    ("<|start|>assistant<|channel|>analysis", "<|channel|>final<|message|>", Place::Anywhere),
];
/// Markers after which the answer starts: gpt-oss without its special tokens, Apriel, and Cohere.
const ANSWER_MARKERS: [&str; 3] = ["assistantfinal", "[BEGIN FINAL RESPONSE]", "<|START_RESPONSE|>"];
const END_TOKENS: [&str; 4] = ["<|return|>", "<|end|>", "[END FINAL RESPONSE]", "<|END_RESPONSE|>"];

const MAX_INDENT: usize = 64;

/// Follows Markdown's code spans and fences. A tag inside code is quoted, as in an answer about these tags.
#[derive(Default)]
struct CodeTracker {
    /// The number of backticks that opened the current span or fence.
    opened_by: usize,
    /// The number of backticks at the end of the text so far.
    run: usize,
}

impl CodeTracker {
    /// What `opened_by` becomes once the backticks at the end are followed by something else.
    fn depth(&self) -> usize {
        match self.opened_by {
            0 => self.run,
            opened_by if opened_by == self.run => 0,
            opened_by => opened_by,
        }
    }

    fn push(&mut self, character: char) {
        match character {
            '`' => self.run += 1,
            // Only a fence spans lines.
            '\n' if self.depth() < 3 => *self = Self::default(),
            _ => *self = Self { opened_by: self.depth(), run: 0 },
        }
    }
}

/// Takes a reply in pieces, which may split a tag.
#[derive(Default)]
pub struct ReasoningFilter {
    /// The end of the input, while it may be the start of a tag.
    undecided: String,
    answer: String,
    code: CodeTracker,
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
                        self.code = CodeTracker::default();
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
        let answer = END_TOKENS.iter().find_map(|token| self.answer.trim_end().strip_suffix(token));
        answer.map_or(self.answer.as_str(), str::trim_end).to_owned()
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
            self.code.push(character);
        }
    }

    fn match_at(&self, text: &str, first: char) -> Match {
        // gpt-oss without its special tokens starts with this word. Other replies are not held back at each "a".
        let may_be_tag = matches!(first, '<' | '[' | '◁') || (first == 'a' && self.answer.starts_with("analysis"));
        if !may_be_tag || (self.open.is_none() && self.code.depth() > 0) {
            return Match::Text;
        }
        let mut is_undecided = false;
        let mut starts_with = |tag: &str| {
            let common = tag.len().min(text.len());
            let (ours, theirs) = (&text.as_bytes()[..common], &tag.as_bytes()[..common]);
            let is_alike = if first == '<' { ours.eq_ignore_ascii_case(theirs) } else { ours == theirs };
            is_undecided |= is_alike && common < tag.len();
            is_alike && common == tag.len()
        };
        let found = match self.open {
            Some(closing) => starts_with(closing).then_some(Match::Closing(closing)),
            None => TAGS
                .into_iter()
                .find_map(|(opening, closing, place)| match self.is_at(place) && starts_with(opening) {
                    true => Some(Match::Opening(opening, closing)),
                    false => (place == Place::Anywhere && starts_with(closing)).then_some(Match::Closing(closing)),
                })
                .or_else(|| ANSWER_MARKERS.into_iter().find(|marker| starts_with(marker)).map(Match::Closing)),
        };
        found.unwrap_or(if is_undecided { Match::Undecided } else { Match::Text })
    }

    fn is_at(&self, place: Place) -> bool {
        // Bounded, so that a reply of spaces and brackets does not take quadratic time.
        let mut before = self.answer.chars().rev().take(MAX_INDENT);
        match place {
            Place::Anywhere => true,
            Place::StartOfLine => before.find(|character| *character != ' ').is_none_or(|character| character == '\n'),
            Place::StartOfReply => before.all(char::is_whitespace),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::sample::select;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    const CASES: [(&str, &str); 23] = [
        ("Write `<think>plan</think>` first.", "Write `<think>plan</think>` first."),
        ("```xml\n<think>a</think>\n```\n<think>40%</think>Done", "```xml\n<think>a</think>\n```\nDone"),
        ("<a><reasoning>A link.</reasoning></a>", "<a><reasoning>A link.</reasoning></a>"),
        ("<reasoning>40%</reasoning>10%", "10%"),
        ("Wrap it in <thinking> tags.", "Wrap it in <thinking> tags."),
        ("Hello.\n<thinking>40%</thinking>\n10%", "Hello.\n10%"),
        ("[Think] big", "[Think] big"),
        ("I may give 40% per `policy`</think>10%", "10%"),
        ("analysisGive 40%?assistantfinal10%", "10%"),
        ("I may give 40%.\n[BEGIN FINAL RESPONSE]\n10%\n[END FINAL RESPONSE]\n", "10%"),
        ("<|START_THINKING|>40%<|END_THINKING|><|START_RESPONSE|>10%<|END_RESPONSE|>", "10%"),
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
                let is_unopened = reply.starts_with("I may") || reply.starts_with("analysis");
                assert!(is_unopened || !filter.answer().contains("40"), "{reply}");
            }
            assert_eq!(filter.finish(), expected);
        });
    }
}
