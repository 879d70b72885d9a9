//! Finds the keys in an import file, and where each one is.
//!
//! The file is a sequence of JSON values, laid out in any way. Each value is a key, an array of keys, or an object
//! that holds such an array, as a list route returns.

use std::collections::HashMap;

use heck::ToLowerCamelCase;
use serde_json::value::RawValue;
use serde_json::{Deserializer, Value};

use crate::auth::Arguments;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::text::shortened;

/// Where a value starts in the file.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    file: &'a str,
    offset: usize,
    /// The value's position in its array, from 1.
    item: Option<usize>,
}

/// Returns each key's fields. `field_names` are the fields that a key can have.
pub fn entries<'a>(file: &'a str, field_names: &[&str]) -> Result<Vec<(Place<'a>, Arguments)>> {
    let (mut entries, mut rest) = (Vec::new(), file);
    loop {
        // Files that were joined with `cat` have a byte-order mark at the start of each part, and objects that were
        // copied out of an array have commas between them.
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | ','));
        let place = Place::of(rest, file);
        if !rest.is_empty() && !rest.starts_with(['{', '[']) {
            return Err(place.invalid("This is not one JSON object or array. The file must be JSON or JSON Lines."));
        }
        let mut stream = Deserializer::from_str(rest).into_iter::<Value>();
        let Some(value) = stream.next() else { return Ok(entries) };
        let value = value.map_err(|error| syntax_error(place, &error))?;
        let text;
        (text, rest) = rest.split_at(stream.byte_offset());
        match value {
            Value::Object(fields) => match list_name(&fields, field_names).map_err(|error| place.locate(error))? {
                Some(name) => entries.extend(items(parse::<HashMap<String, &RawValue>>(text)?[name].get(), file)?),
                None => entries.push((place, fields)),
            },
            _ => entries.extend(items(text, file)?),
        }
    }
}

/// Returns the name of the array of keys that `object` holds, or `None` if the object is itself a key.
fn list_name<'a>(object: &'a Arguments, field_names: &[&str]) -> Result<Option<&'a String>> {
    let is_key_field = |name: &&String| field_names.contains(&name.to_lower_camel_case().as_str());
    let key_field = object.keys().find(is_key_field);
    let is_list = |name: &&String| match object[*name].as_array().map(Vec::as_slice) {
        Some([]) => key_field.is_none() && matches!(name.as_str(), "data" | "items" | "keys"),
        Some(items) => !object.contains_key("sha256") && !is_key_field(name) && items.iter().any(Value::is_object),
        None => false,
    };
    let mut lists = object.keys().filter(is_list);
    let Some(list) = lists.next() else { return Ok(None) };
    // Other fields, such as a cursor, are ignored. Ignoring these two kinds would drop keys, or a limit on them.
    let (other, problem) = match (lists.next(), key_field) {
        (Some(second), _) => (second, "is a second list. Keep only the list of keys"),
        (None, Some(field)) => (field, "is outside the list of keys, so it would not apply. Move it into each key"),
        (None, None) => return Ok(Some(list)),
    };
    Err(Error::invalid(&shortened(other, 100), problem))
}

fn items<'a>(array: &'a str, file: &'a str) -> Result<Vec<(Place<'a>, Arguments)>> {
    let entries = parse::<Vec<&RawValue>>(array)?.into_iter().zip(1..).map(|(item, number)| {
        let place = Place { item: Some(number), ..Place::of(item.get(), file) };
        match parse(item.get())? {
            Value::Object(fields) => Ok((place, fields)),
            _ => Err(place.invalid("This is not a JSON object. Each key is an object with `name` and `sha256`.")),
        }
    });
    entries.collect()
}

/// Parses text that is known to be valid JSON.
fn parse<'a, T: serde::Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(Error::internal)
}

/// Describes an error in the value at `start`. The parser's position is relative to that value, and counts bytes.
fn syntax_error(start: Place, error: &serde_json::Error) -> Error {
    let (file, text) = (start.file, &start.file[start.offset..]);
    let kind = if text.starts_with('[') { "array" } else { "object" };
    if error.is_eof() {
        return start.invalid(&format!("This is not one JSON {kind}: the file ends before the {kind} is closed."));
    }
    let earlier_lines: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let offset = file.floor_char_boundary(start.offset + (earlier_lines + error.column()).saturating_sub(1));
    let column = file[..offset].chars().rev().take_while(|c| *c != '\n').count() + 1;
    let cause = error.to_string();
    let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
    ErrorCode::InvalidRequest.with_message(format!(
        "line {}, column {column}: What starts on line {} is not one JSON {kind}: {cause}.",
        Place { offset, ..start }.line(),
        start.line()
    ))
}

impl<'a> Place<'a> {
    /// `part` must be a slice of `file`.
    fn of(part: &str, file: &'a str) -> Self {
        Self { file, offset: part.as_ptr().addr() - file.as_ptr().addr(), item: None }
    }

    fn line(self) -> usize {
        self.file[..self.offset].matches('\n').count() + 1
    }

    /// Puts this place at the start of the error's message.
    pub fn locate(self, error: Error) -> Error {
        error.code.with_message(match self.item {
            Some(item) => format!("item {item} (line {}): {error}", self.line()),
            None => format!("line {}: {error}", self.line()),
        })
    }

    fn invalid(self, problem: &str) -> Error {
        self.locate(ErrorCode::InvalidRequest.with_message(problem.to_owned()))
    }
}
