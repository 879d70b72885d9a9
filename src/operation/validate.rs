//! Validates arguments against the published schema, after coercing the loosely typed values that real clients send.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::schema::{Schema, properties, required};
use crate::auth::Arguments;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::MALFORMED;
use crate::primitives::json::count_values;
use crate::primitives::limits::BODY_VALUES;
use crate::primitives::text::shortened;

pub(super) fn read<I: DeserializeOwned>(schema: &Schema, mut arguments: Arguments) -> Result<I> {
    validate_object(schema, &mut arguments, "", &mut { BODY_VALUES })?;
    let arguments = Value::Object(arguments);
    serde_path_to_error::deserialize(&arguments).map_err(|error| {
        let cause = shortened(&error.inner().to_string(), 300);
        let path = match error.path().to_string() {
            root if root == "." => invalid_field::<I>(&arguments).unwrap_or(root),
            path => path,
        };
        match cause.contains(MALFORMED) {
            true => ErrorCode::NotFound.with_message(format!("`{path}` matches nothing: {cause}.")),
            false => Error::invalid(&path, format!("is not valid: {cause}")),
        }
    })
}

/// Finds the field that failed to deserialize, since serde loses the path inside a flattened struct.
/// It is the field whose removal changes the error.
fn invalid_field<I: DeserializeOwned>(arguments: &Value) -> Option<String> {
    let error_of = |value: &Value| I::deserialize(value).err().map(|error| error.to_string());
    let original = error_of(arguments);
    let fields = arguments.as_object()?;
    let without = |name: &String| {
        fields.iter().filter(|(other, _)| *other != name).map(|(key, value)| (key.clone(), value.clone())).collect()
    };
    let changes = fields.keys().map(|name| (name, error_of(&without(name)))).filter(|(_, error)| *error != original);
    // Removing any required field also changes the error, so those fields are considered last.
    let (name, _) =
        changes.min_by_key(|(_, error)| error.as_ref().is_some_and(|error| error.starts_with("missing field")))?;
    Some(name.clone())
}

/// `values_left` is how many more values may be parsed from JSON that was sent inside strings.
fn validate_object(
    schema: &Schema,
    fields: &mut Map<String, Value>,
    prefix: &str,
    values_left: &mut usize,
) -> Result<()> {
    let known = properties(schema);
    for (name, value) in fields.iter_mut() {
        let path = format!("{prefix}{}", shortened(name, 100));
        let field_schema = known.and_then(|known| known.get(name)).or(schema.get("additionalProperties"));
        match field_schema.and_then(Value::as_object) {
            Some(_) if name.contains('\0') => {
                return Err(Error::invalid(prefix.trim_end_matches('.'), "holds a NUL character"));
            }
            Some(field_schema) => validate(field_schema, value, &path, values_left)?,
            None => return Err(unknown_field(&path, name, known)),
        }
    }
    match required(schema).find(|name| fields.get(*name).is_none_or(Value::is_null)) {
        Some(missing) => Err(Error::invalid(&format!("{prefix}{missing}"), "is required")),
        None => Ok(()),
    }
}

fn unknown_field(path: &str, name: &str, known: Option<&Map<String, Value>>) -> Error {
    let known: Vec<&str> = known.into_iter().flatten().map(|(name, _)| name.as_str()).collect();
    let typed = shortened(name, 100).to_lowercase().replace(['_', '-'], "");
    let closest = known.iter().find(|known| strsim::damerau_levenshtein(&typed, &known.to_lowercase()) <= 1);
    Error::invalid(
        path,
        match (closest, known.is_empty()) {
            (Some(closest), _) => format!("is not a known field. The nearest is `{closest}`"),
            (None, true) => "is not a known field. This takes none".to_owned(),
            (None, false) => format!("is not a known field. The fields are {}", known.join(", ")),
        },
    )
}

fn validate(schema: &Schema, value: &mut Value, path: &str, values_left: &mut usize) -> Result<()> {
    let wanted = schema.get("type").and_then(Value::as_str).unwrap_or_default();
    if let ("object" | "array", Value::String(text)) = (wanted, &*value) {
        let count = count_values(text.as_bytes(), BODY_VALUES).map_err(|problem| Error::invalid(path, problem))?;
        *values_left = values_left.checked_sub(count).ok_or_else(|| {
            Error::invalid(path, format!("takes the JSON inside strings past the limit of {BODY_VALUES} values"))
        })?;
    }
    if let Some(converted) = convert(schema, wanted, value) {
        *value = converted;
    }
    let within = |amount: i128, low: &str, high: &str, unit: &str| {
        let bound = |keyword: &str| schema.get(keyword).and_then(Value::as_i64).map(i128::from);
        match (bound(low), bound(high)) {
            (Some(1), _) if amount < 1 && !unit.is_empty() => Err(Error::invalid(path, "must not be empty")),
            (Some(low), _) if amount < low => Err(Error::invalid(path, format!("must be at least {low}{unit}"))),
            (_, Some(high)) if amount > high => {
                Err(Error::invalid(path, format!("must be at most {high}{unit}, and is {amount}")))
            }
            _ => Ok(()),
        }
    };
    match (wanted, value) {
        ("", _) | (_, Value::Null) | ("boolean", Value::Bool(_)) => Ok(()),
        ("string", Value::String(text)) if text.contains('\0') => Err(Error::invalid(path, "holds a NUL character")),
        ("string", Value::String(text)) => {
            let length = if text.trim().is_empty() { 0 } else { text.chars().count() };
            within(length as i128, "minLength", "", " characters")?;
            within(text.chars().count() as i128, "", "maxLength", " characters")
        }
        ("integer", Value::Number(number)) if !number.is_f64() => {
            within(number.as_i128().unwrap_or(i128::MAX), "minimum", "maximum", "")
        }
        ("array", Value::Array(items)) => {
            within(items.len() as i128, "minItems", "maxItems", " items")?;
            let Some(item_schema) = schema.get("items").and_then(Value::as_object) else { return Ok(()) };
            items
                .iter_mut()
                .enumerate()
                .try_for_each(|(index, item)| validate(item_schema, item, &format!("{path}[{index}]"), values_left))
        }
        ("object", Value::Object(fields)) => {
            within(fields.len() as i128, "", "maxProperties", " entries")?;
            validate_object(schema, fields, &format!("{path}."), values_left)
        }
        ("integer" | "array" | "object", _) => Err(Error::invalid(path, format!("must be an {wanted}"))),
        _ => Err(Error::invalid(path, format!("must be a {wanted}"))),
    }
}

/// Whether a boolean argument will be read as true.
pub fn is_true(value: &Value) -> bool {
    convert(&Schema::new(), "boolean", value).as_ref().unwrap_or(value) == true
}

/// Coerces `value` to the `wanted` type, if the conversion is unambiguous.
fn convert(schema: &Schema, wanted: &str, value: &Value) -> Option<Value> {
    const LARGEST_EXACT: f64 = 9e15;
    match (wanted, value) {
        ("integer", Value::String(text)) => text.trim().parse::<i64>().ok().map(Value::from),
        ("integer", Value::Number(number)) if number.is_f64() => number
            .as_f64()
            .filter(|float| float.fract() == 0.0 && float.abs() < LARGEST_EXACT)
            .map(|float| (float as i64).into()),
        ("boolean", Value::String(text)) => text.trim().to_ascii_lowercase().parse::<bool>().ok().map(Value::from),
        ("object", Value::String(text)) => serde_json::from_str(text).ok().filter(Value::is_object),
        ("array", Value::String(text)) => {
            serde_json::from_str(text).ok().filter(Value::is_array).or_else(|| Some(vec![value.clone()].into()))
        }
        ("string", Value::Array(items)) if items.len() == 1 => items.first().filter(|item| item.is_string()).cloned(),
        ("string", Value::Number(number)) if !number.is_f64() => Some(number.to_string().into()),
        // Models send "" for ids and cursors that they do not have.
        ("string", Value::String(text)) if text.is_empty() && schema.contains_key("pattern") => Some(Value::Null),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use serde_json::json;

    use crate::primitives::error::{ErrorCode, Result};
    use crate::primitives::proptest_support::for_all;

    #[derive(Debug, PartialEq, serde::Deserialize, schemars::JsonSchema)]
    struct Sample {
        #[schemars(range(min = 1, max = 100))]
        count: Option<i64>,
        flag: Option<bool>,
        #[schemars(length(max = 8))]
        name: Option<String>,
        tags: Option<Vec<String>>,
    }

    fn read(arguments: serde_json::Value) -> Result<Sample> {
        crate::operation::reader()(serde_json::from_value(arguments).unwrap())
    }

    #[test]
    fn values_sent_as_text_mean_the_same() {
        for_all((1..=100_i64, any::<bool>(), r"\PC{0,8}", vec(r"\PC{0,5}", 0..3)), |(count, flag, name, tags)| {
            let loose = [
                json!({ "count": format!(" {count} "), "flag": flag.to_string(), "name": name, "tags": json!(tags).to_string() }),
                json!({ "count": count as f64, "flag": flag.to_string().to_uppercase(), "name": [name], "tags": tags }),
            ];
            let clean = Sample { count: Some(count), flag: Some(flag), name: Some(name), tags: Some(tags) };
            loose.into_iter().for_each(|arguments| assert_eq!(read(arguments).unwrap(), clean));
        });
    }

    #[test]
    fn coercion_never_rounds_a_number_or_bypasses_its_bounds() {
        for_all((-400..800_i32, any::<bool>()), |(quarters, as_text)| {
            let number = f64::from(quarters) / 4.0;
            let sample = read(json!({ "count": if as_text { json!(number.to_string()) } else { json!(number) } }));
            let expected = (quarters % 4 == 0 && (4..=400).contains(&quarters)).then_some(number as i64);
            assert_eq!(sample.ok().and_then(|sample| sample.count), expected);
        });
    }

    #[test]
    fn any_value_is_accepted_within_its_bounds_or_rejected_with_its_field_name() {
        let leaf = prop_oneof![
            any::<i64>().prop_map(|n| json!(n)),
            any::<f64>().prop_map(|n| json!(n)),
            ".{0,12}".prop_map(|text| json!(text))
        ];
        let value = leaf.prop_recursive(3, 9, 3, |inner| {
            prop_oneof![
                vec(inner.clone(), 0..3).prop_map(|items| json!(items)),
                inner.prop_map(|item| json!({ "a": item }))
            ]
        });
        for_all(("count|flag|name|tags|other", value), |(field, value)| match read(json!({ &field: value })) {
            Ok(sample) => assert!(
                field != "other" && sample.name.is_none_or(|name| name.chars().count() <= 8 && !name.contains('\0'))
            ),
            Err(error) => assert!(
                error.code == ErrorCode::InvalidRequest && error.message.starts_with(&format!("`{field}")),
                "{error}"
            ),
        });
    }
}
