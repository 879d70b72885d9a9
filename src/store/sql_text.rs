//! Splits SQL into tokens, so that code which rewrites a statement leaves its literals and comments alone.

use std::collections::BTreeSet;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    /// A keyword or an identifier, quoted or not.
    Word,
    /// `$1`, `$2`...
    Placeholder,
    /// White space or a comment.
    Space,
    /// A string literal, or one character of punctuation.
    Other,
}

#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
}

impl Token<'_> {
    /// Whether this is the given keyword, identifier or punctuation, in any letter case.
    pub fn is(&self, expected: &str) -> bool {
        self.text.trim_matches('"').eq_ignore_ascii_case(expected)
    }
}

/// The tokens of `sql`. Joined together, they give `sql` back.
pub fn tokens(mut sql: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let (kind, length) = first_token(sql.as_bytes())?;
        let (text, rest) = sql.split_at(length);
        sql = rest;
        Some(Token { kind, text })
    })
}

fn first_token(sql: &[u8]) -> Option<(TokenKind, usize)> {
    let length_while = |belongs: fn(&u8) -> bool| 1 + sql[1..].iter().take_while(|byte| belongs(byte)).count();
    let length_through = |opening: usize, closing: &[u8]| {
        let position = sql[opening..].windows(closing.len()).position(|window| window == closing);
        position.map_or(sql.len(), |position| opening + position + closing.len())
    };
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    Some(match sql {
        [] => return None,
        // An escaped quote ('') reads as two adjacent literals, which has the same effect.
        [b'\'', ..] => (TokenKind::Other, length_through(1, b"'")),
        [b'"', ..] => (TokenKind::Word, length_through(1, b"\"")),
        [b'-', b'-', ..] => (TokenKind::Space, length_through(2, b"\n")),
        [b'/', b'*', ..] => (TokenKind::Space, length_through(2, b"*/")),
        [b'$', b'0'..=b'9', ..] => (TokenKind::Placeholder, length_while(u8::is_ascii_digit)),
        [first, ..] if first.is_ascii_whitespace() => (TokenKind::Space, length_while(u8::is_ascii_whitespace)),
        [first, ..] if is_word(first) => (TokenKind::Word, length_while(is_word)),
        _ => (TokenKind::Other, 1),
    })
}

/// Writes each placeholder as `+?1`, `+?2`... SQLite would number `$1` by its position. The plus does not change the value.
///
/// SQLite prepares a statement again at every execution if its planner has looked at a bound value, as it does in
/// most comparisons. The planner treats `+?1` as an expression, and does not read its value.
pub fn for_sqlite(sql: String) -> String {
    if !sql.contains('$') {
        return sql;
    }
    let mut rewritten = String::with_capacity(sql.len() + 32);
    for token in tokens(&sql) {
        if token.kind == TokenKind::Placeholder {
            rewritten.extend(["+?", &token.text[1..]]);
        } else {
            rewritten.push_str(token.text);
        }
    }
    rewritten
}

/// Replaces each `input.<column>` with the placeholder for that column's position in `columns`.
pub fn input_as_placeholders(sql: &str, columns: &[&str]) -> String {
    let (tokens, mut rewritten) = (Vec::from_iter(tokens(sql)), String::with_capacity(sql.len()));
    let mut rest = &tokens[..];
    while let [first, after_first @ ..] = rest {
        if let [dot, name, after_name @ ..] = after_first
            && first.is("input")
            && dot.is(".")
            && let Some(position) = columns.iter().position(|column| name.is(column))
        {
            rewritten.push_str(&format!("${}", position + 1));
            rest = after_name;
        } else {
            rewritten.push_str(first.text);
            rest = after_first;
        }
    }
    rewritten
}

/// Whether `sql` uses each of `count` arguments and no other.
pub fn uses_all_arguments(sql: &str, count: usize) -> bool {
    let placeholders = tokens(sql).filter(|token| token.kind == TokenKind::Placeholder);
    let numbers: BTreeSet<usize> = placeholders.filter_map(|token| token.text[1..].parse().ok()).collect();
    numbers.into_iter().eq(1..=count)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::primitives::proptest_support::for_all;

    #[test]
    fn only_placeholders_get_a_plus() {
        for (sql, expected) in [
            ("SELECT $1, $12", "SELECT +?1, +?12"),
            ("SELECT '$1', $1", "SELECT '$1', +?1"),
            ("SELECT 'it''s $5' || $1", "SELECT 'it''s $5' || +?1"),
            ("SELECT json_extract(a, '$.b') WHERE c = $1", "SELECT json_extract(a, '$.b') WHERE c = +?1"),
            (r#"SELECT 1 AS "$1", $1"#, r#"SELECT 1 AS "$1", +?1"#),
            ("SELECT /* it's $2 */ $1 -- it's $3\n, $2", "SELECT /* it's $2 */ +?1 -- it's $3\n, +?2"),
            ("VALUES (?, '$')", "VALUES (?, '$')"),
        ] {
            assert_eq!(for_sqlite(sql.to_owned()), expected);
        }
    }

    #[test]
    fn only_the_columns_of_input_become_placeholders() {
        for (sql, expected) in [
            ("a = input.id, b = COALESCE(input.id_hash, b)", "a = $1, b = COALESCE($2, b)"),
            ("a = 'input.id' AND my_input.id = runs.id", "a = 'input.id' AND my_input.id = runs.id"),
            ("a = input.other", "a = input.other"),
        ] {
            assert_eq!(input_as_placeholders(sql, &["id", "id_hash"]), expected);
        }
    }

    #[test]
    fn every_argument_must_be_used_outside_a_literal() {
        for (sql, count, expected) in [
            ("SELECT $2, $1, $2", 2, true),
            ("SELECT $2", 2, false),
            ("SELECT $1, $2", 1, false),
            ("SELECT '$1'", 1, false),
            ("SELECT 'costs $5?', $1", 1, true),
            ("VALUES (?, $1)", 2, false),
        ] {
            assert_eq!(uses_all_arguments(sql, count), expected, "{sql}");
        }
    }

    #[test]
    fn tokens_join_up_to_the_same_text() {
        for_all(r#"[-'"$?*/ \n1aé(]{0,24}"#, |sql| {
            assert_eq!(tokens(&sql).map(|token| token.text).collect::<String>(), sql);
        });
    }
}
