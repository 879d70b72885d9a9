//! Rejects calls to unknown functions at compile time. regorus detects a misspelt function only when it is called, and
//! that error would deny every call.

use regorus::Engine;
use regorus::unstable::{BUILTINS, Lexer, Rule, RuleHead, Token, TokenKind};

/// Words that may come before `(` but are not in regorus's table of built-in functions.
const NOT_FUNCTIONS: [&str; 11] =
    ["if", "in", "not", "some", "every", "contains", "else", "with", "as", "set", "print"];

/// Fails if a policy calls an unknown function. The error has the same format as regorus's errors.
pub fn check_known(engine: &mut Engine) -> Result<(), String> {
    for module in engine.get_modules() {
        let is_defined = |name: &str| {
            module.policy.iter().any(|rule| match &**rule {
                Rule::Spec { head: RuleHead::Func { refr, .. }, .. } | Rule::Default { refr, .. } => {
                    refr.span().text() == name
                }
                Rule::Spec { .. } => false,
            })
        };
        let source = &module.package.span.source;
        let (mut lexer, mut name, mut end) = (Lexer::new(source), String::new(), 0);
        while let Ok(Token(kind, span)) = lexer.next_token().map_err(drop).and_then(unless_at_end) {
            let is_adjacent = span.start == std::mem::replace(&mut end, span.end);
            if !is_adjacent {
                name.clear();
            }
            if kind == TokenKind::Ident || span.text() == "." {
                name.push_str(span.text());
                continue;
            }
            let called = std::mem::take(&mut name);
            let is_known = || {
                BUILTINS.contains_key(&*called)
                    || NOT_FUNCTIONS.contains(&&*called)
                    || called.starts_with("data.")
                    || is_defined(&called)
            };
            if span.text() == "(" && !called.is_empty() && !is_known() {
                return Err(format!(
                    "{}:{}:{}\nerror: there is no function `{called}`",
                    source.file(),
                    span.line,
                    span.col
                ));
            }
        }
    }
    Ok(())
}

fn unless_at_end(token: Token) -> Result<Token, ()> {
    if token.0 == TokenKind::Eof { Err(()) } else { Ok(token) }
}
