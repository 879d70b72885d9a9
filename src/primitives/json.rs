//! Measures JSON before it is parsed. A parsed value can take a hundred times the memory of its text, and serde_json
//! does not limit the number of values.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::limits::NESTING_LEVELS;

/// Returns how many values `json` holds, counting arrays and objects too. Fails if they are more
/// than `max_values`, or nested too deeply. The error completes a sentence whose subject is the text.
pub fn count_values(json: &[u8], max_values: usize) -> Result<usize, String> {
    let (mut depth, mut values, mut in_string, mut expects_value) = (0_usize, 0, false, true);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (true, b'"') => in_string = false,
            (true, b'\\') => drop(bytes.next()),
            (true, _) | (false, b' ' | b'\t' | b'\r' | b'\n') => {}
            (false, b']' | b'}') => (depth, expects_value) = (depth.saturating_sub(1), false),
            (false, _) => {
                values += usize::from(expects_value);
                depth += usize::from(matches!(byte, b'[' | b'{'));
                (in_string, expects_value) = (*byte == b'"', matches!(byte, b'[' | b'{' | b','));
                if depth > NESTING_LEVELS {
                    return Err(format!("is nested deeper than the limit of {NESTING_LEVELS} levels"));
                }
                if values > max_values {
                    return Err(format!("has more than the limit of {max_values} values"));
                }
            }
        }
    }
    Ok(values)
}

/// Parses JSON that someone else wrote, within the limits of [`count_values`].
pub fn parse<T: DeserializeOwned>(json: impl AsRef<[u8]>, max_values: usize) -> Result<T, String> {
    count_values(json.as_ref(), max_values)?;
    serde_json::from_slice(json.as_ref()).map_err(|error| format!("is not JSON: {error}"))
}

/// `value` as JSON text. The buffer is sized first, because growing it leaves copies of a large reply in memory.
pub fn to_text(value: &Value) -> String {
    let size = approximate_size(value);
    // The extra quarter is for escapes.
    to_text_of_size(value, size + size / 4)
}

/// Like [`to_text`], for any value whose text is likely to fit in `bytes`.
pub fn to_text_of_size(value: &impl Serialize, bytes: usize) -> String {
    let mut text = Vec::with_capacity(bytes);
    let _ = serde_json::to_writer(&mut text, value);
    String::from_utf8(text).unwrap_or_default()
}

/// The length of `value` as JSON text.
pub fn byte_count(value: &impl Serialize) -> usize {
    let mut counter = ByteCounter(0);
    let _ = serde_json::to_writer(&mut counter, value);
    counter.0
}

/// About the length of `value` as JSON text. It is quicker than [`byte_count`], because it does not read strings.
pub fn approximate_size(value: &Value) -> usize {
    const PUNCTUATION_OR_NUMBER: usize = 8;
    PUNCTUATION_OR_NUMBER
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(approximate_size).sum(),
            Value::Object(fields) => fields.iter().map(|(name, value)| name.len() + approximate_size(value)).sum(),
            _ => 0,
        }
}

/// How many values a parsed value holds, counted as in [`count_values`].
pub fn value_count(value: &Value) -> usize {
    1 + match value {
        Value::Array(items) => items.iter().map(value_count).sum(),
        Value::Object(fields) => fields.values().map(value_count).sum(),
        _ => 0,
    }
}

struct ByteCounter(usize);

impl io::Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_counts_once_however_it_is_nested() {
        let cases = [
            ("7", 1),
            ("[ ]", 1),
            ("[1, 22, 333]", 4),
            (r#"{"a": 1, "b": null}"#, 3),
            (r#"{"a":{"a":{"a":{}}}}"#, 4),
            ("[[[[1]]]]", 5),
            ("[[], {}, []]", 4),
            (r#"["[{,,,", "\"[,", "\\", 1]"#, 5),
        ];
        for (json, values) in cases {
            assert_eq!(count_values(json.as_bytes(), 10), Ok(values), "{json}");
        }
    }

    #[test]
    fn the_limits_are_exact() {
        assert_eq!(count_values(b"[[1], 2]", 4), Ok(4));
        assert_eq!(count_values(b"[[1], 2]", 3), Err("has more than the limit of 3 values".to_owned()));
        assert!(count_values("[".repeat(NESTING_LEVELS).as_bytes(), 100).is_ok());
        assert!(count_values("[".repeat(NESTING_LEVELS + 1).as_bytes(), 100).is_err());
    }
}
