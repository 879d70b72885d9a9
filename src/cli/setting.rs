//! Reads the value of one flag or environment variable. An empty value counts as unset.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use anyhow::anyhow;
use url::Url;

use crate::primitives::text::non_blank;
use crate::providers::parse_http_url;

pub fn given(value: &Option<String>) -> Option<String> {
    value.as_ref().and_then(non_blank)
}

/// Returns the items of a list that is separated by commas or whitespace, or given by repeating its flag.
pub fn entries(values: &[String]) -> impl Iterator<Item = &str> {
    values.iter().flat_map(|value| value.split([',', ' ', '\n', '\t'])).filter(|entry| !entry.is_empty())
}

pub fn http_url(setting: &str, text: &str) -> anyhow::Result<Url> {
    parse_http_url(text).map_err(|problem| anyhow!("{setting} {problem}"))
}

pub fn number<T>(setting: &str, value: &Option<String>, range: RangeInclusive<T>) -> anyhow::Result<Option<T>>
where
    T: FromStr + PartialOrd + Display,
{
    let Some(input) = given(value) else { return Ok(None) };
    match input.parse().ok().filter(|number| range.contains(number)) {
        None => {
            Err(anyhow!("{setting} is `{input}`, and must be a whole number from {} to {}", range.start(), range.end()))
        }
        number => Ok(number),
    }
}
