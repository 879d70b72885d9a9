//! Rewrites a tool's input schema without the parts of JSON Schema that providers are known to reject.
//!
//! A provider refuses the whole request for one schema that it dislikes. The rewritten schema may allow more than the
//! original, which is safe because the tool's server checks the arguments.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::tool_names::{is_valid_argument, unused_name};
use crate::primitives::json::approximate_size;

type Schema = Map<String, Value>;

const TYPES: [&str; 7] = ["object", "array", "string", "integer", "number", "boolean", "null"];
const COUNTS: [&str; 4] = ["minLength", "maxLength", "minItems", "maxItems"];
/// Keywords that some provider rejects, and that the model should still know. They move into the description.
const DESCRIBED: [&str; 7] =
    ["format", "pattern", "default", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "uniqueItems"];
const MAX_DEPTH: usize = 16;
/// How much text references may expand to. References to references could otherwise grow without end.
const MAX_INLINED_BYTES: usize = 64 * 1024;

pub struct PortableSchema {
    pub schema: Schema,
    /// The original name of each property that had to be renamed.
    originals: BTreeMap<String, String>,
}

impl PortableSchema {
    pub fn of(original: &Schema) -> Self {
        let root = Value::Object(original.clone());
        let mut rewriter = Rewriter { root: &root, open_references: Vec::new(), bytes_left: MAX_INLINED_BYTES };
        let mut schema = Value::Object(as_plain_object(rewriter.rewrite(&root, 0)));
        let mut names = BTreeSet::new();
        for_each_object(&mut schema, &mut |object| names.extend(properties(object).map(|(name, _)| name.clone())));
        let invalid: Vec<String> = names.iter().filter(|name| !is_valid_argument(name)).cloned().collect();
        let renamed: BTreeMap<String, String> =
            invalid.into_iter().map(|name| (name.clone(), unused_name(&name, &mut names))).collect();
        for_each_object(&mut schema, &mut |object| rename_properties(object, &renamed));
        let originals = renamed.into_iter().map(|(original, new)| (new, original)).collect();
        Self { schema: schema.as_object().cloned().unwrap_or_default(), originals }
    }

    /// Gives the model's arguments the names that the tool knows.
    pub fn original_arguments(&self, arguments: Schema) -> Schema {
        fn restore(schema: &PortableSchema, value: Value) -> Value {
            match value {
                Value::Object(fields) => schema.original_arguments(fields).into(),
                Value::Array(items) => items.into_iter().map(|item| restore(schema, item)).collect(),
                other => other,
            }
        }
        let original = |name: String| self.originals.get(&name).cloned().unwrap_or(name);
        arguments.into_iter().map(|(name, value)| (original(name), restore(self, value))).collect()
    }
}

struct Rewriter<'a> {
    root: &'a Value,
    /// The references that are being inlined. One that refers to itself is not inlined again.
    open_references: Vec<&'a str>,
    bytes_left: usize,
}

impl<'a> Rewriter<'a> {
    fn rewrite(&mut self, original: &'a Value, depth: usize) -> Schema {
        let mut schema = self.rewrite_keywords(original, depth);
        let Some(Value::Array(types)) = schema.shift_remove("type") else {
            // Without `properties`, this names fields of an enclosing schema, which providers do not look up.
            schema.shift_remove("required");
            return schema;
        };
        if let [only] = &types[..] {
            return with_type(schema, only);
        }
        // Gemini takes only one type for each schema.
        let description = schema.shift_remove("description").map(|text| ("description".to_owned(), text));
        // Copying nested alternatives for each type would multiply their size at every level.
        schema.shift_remove("anyOf");
        let choices = types.iter().map(|kind| Value::from(with_type(schema.clone(), kind))).collect();
        description.into_iter().chain([("anyOf".to_owned(), choices)]).collect()
    }

    /// Leaves `type` as a list of valid types.
    fn rewrite_keywords(&mut self, original: &'a Value, depth: usize) -> Schema {
        let mut schema = Schema::new();
        if !original.is_object() || depth > MAX_DEPTH {
            return schema;
        }
        let types = list(&original["type"]).iter().filter_map(Value::as_str).map(str::to_lowercase);
        let mut types: BTreeSet<String> = types.filter(|kind| TYPES.contains(&kind.as_str())).collect();
        let values = original.get("const").map_or(list(&original["enum"]), std::slice::from_ref);
        if types.is_empty() {
            types.extend(values.iter().map(|value| type_of(value).to_owned()));
        }
        // Gemini takes an `enum` only if each value is a string that is not empty.
        let values: Vec<&Value> = values.iter().filter(|value| !value.is_null()).collect();
        let is_portable = values.iter().all(|value| value.as_str().is_some_and(|text| !text.is_empty()));
        let described_values = (!is_portable).then(|| format!("enum: {}", json!(values)));
        schema.extend((!types.is_empty()).then(|| ("type".to_owned(), json!(types))));
        schema.extend(description_of(original, described_values).map(|text| ("description".to_owned(), text.into())));
        schema.extend((is_portable && !values.is_empty()).then(|| ("enum".to_owned(), json!(values))));
        for keyword in ["minimum", "maximum"]
            .into_iter()
            .filter(|keyword| original[keyword].is_number())
            .chain(COUNTS.into_iter().filter(|keyword| original[keyword].is_u64()))
        {
            schema.insert(keyword.into(), original[keyword].clone());
        }
        if let Some(fields) = original["properties"].as_object() {
            let rewritten = fields.iter().map(|(name, field)| (name.clone(), self.rewrite(field, depth + 1).into()));
            schema.insert("properties".into(), Value::Object(rewritten.collect()));
        }
        schema.extend(original.get("required").map(|names| ("required".to_owned(), list(names).into())));
        match &original["additionalProperties"] {
            Value::Bool(false) if original.get("patternProperties").is_none() && original.get("allOf").is_none() => {
                schema.insert("additionalProperties".into(), false.into());
            }
            values @ Value::Object(_) => {
                drop(schema.insert("additionalProperties".into(), self.rewrite(values, depth + 1).into()))
            }
            _ => {}
        }
        // A tuple becomes a list of any of its items.
        match &self.rewrite_each([&original["prefixItems"], &original["items"]], depth)[..] {
            [] => {}
            [only] => drop(schema.insert("items".into(), only.clone())),
            several => drop(schema.insert("items".into(), json!({ "anyOf": several }))),
        }
        let choices = self.rewrite_each([&original["anyOf"], &original["oneOf"]], depth);
        // An alternative without a type allows anything, so the list says nothing. At the top level, lists are merged.
        let is_typed = |choice: &Value| choice.get("type").or(choice.get("anyOf")).is_some();
        let has_meaning = !choices.is_empty() && (depth == 0 || choices.iter().all(is_typed));
        schema.extend(has_meaning.then(|| ("anyOf".to_owned(), choices.into())));
        for part in list(&original["allOf"]) {
            merge(&mut schema, self.rewrite_keywords(part, depth + 1));
        }
        merge(&mut schema, self.inline(original, depth));
        if schema.contains_key("properties") {
            schema.entry("type").or_insert(json!(["object"]));
        }
        schema
    }

    fn rewrite_each(&mut self, lists: [&'a Value; 2], depth: usize) -> Vec<Value> {
        let schemas = lists.into_iter().flat_map(list).filter(|schema| schema.is_object());
        schemas.map(|schema| self.rewrite(schema, depth + 1).into()).collect()
    }

    /// The schema that `original` refers to. It is empty if the reference is not local, or cannot be inlined.
    fn inline(&mut self, original: &'a Value, depth: usize) -> Schema {
        let Some(reference) = original["$ref"].as_str() else { return Schema::new() };
        let Some(target) = reference.strip_prefix('#').and_then(|path| self.root.pointer(path)) else {
            return Schema::new();
        };
        let bytes_left = self.bytes_left.checked_sub(approximate_size(target));
        let Some(bytes_left) = bytes_left.filter(|_| !self.open_references.contains(&reference)) else {
            return Schema::new();
        };
        self.bytes_left = bytes_left;
        self.open_references.push(reference);
        let inlined = self.rewrite_keywords(target, depth + 1);
        self.open_references.pop();
        inlined
    }
}

/// The items of a list, or a single value as a list of one.
fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        single => std::slice::from_ref(single),
    }
}

fn properties(schema: &Schema) -> impl Iterator<Item = (&String, &Value)> {
    schema.get("properties").and_then(Value::as_object).into_iter().flatten()
}

fn required(schema: &Schema) -> &[Value] {
    schema.get("required").map_or(&[], list)
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

fn description_of(original: &Value, values: Option<String>) -> Option<String> {
    let given = DESCRIBED.into_iter().filter(|keyword| !original[keyword].is_null());
    let constraints: Vec<String> =
        given.map(|keyword| format!("{keyword}: {}", original[keyword])).chain(values).collect();
    let constraints = (!constraints.is_empty()).then(|| format!("({})", constraints.join(", ")));
    let parts: Vec<&str> = original["description"].as_str().into_iter().chain(constraints.as_deref()).collect();
    (!parts.is_empty()).then(|| parts.join(" "))
}

/// Adds what `schema` does not say itself, and all the properties of `part`.
fn merge(schema: &mut Schema, part: Schema) {
    for (keyword, value) in part {
        match (schema.get_mut(&keyword), value) {
            (Some(Value::Object(own)), Value::Object(more)) if keyword == "properties" => {
                more.into_iter().for_each(|(name, field)| _ = own.entry(name).or_insert(field));
            }
            (Some(Value::Array(own)), Value::Array(more)) if keyword == "required" => own.extend(more),
            (Some(_), _) => {}
            (None, value) => drop(schema.insert(keyword, value)),
        }
    }
}

/// Keeps the keywords that apply to the type, and adds those that providers require with it.
fn with_type(mut schema: Schema, kind: &Value) -> Schema {
    schema.retain(|keyword, _| match keyword.as_str() {
        "properties" | "required" | "additionalProperties" => kind == "object",
        "items" | "minItems" | "maxItems" => kind == "array",
        "enum" => kind == "string",
        "description" => true,
        _ => kind != "null",
    });
    schema.shift_insert(0, "type".into(), kind.clone());
    if kind == "array" {
        schema.entry("items").or_insert(json!({}));
    } else if kind == "object" {
        schema.entry("properties").or_insert(json!({}));
        let names = properties(&schema).map(|(name, _)| Value::from(name.as_str()));
        let known: Vec<Value> = names.filter(|name| required(&schema).contains(name)).collect();
        schema.shift_remove("required");
        schema.extend((!known.is_empty()).then(|| ("required".to_owned(), known.into())));
    }
    schema
}

/// Providers take no alternatives at the top level. Their properties are merged, and only those that every
/// alternative requires stay required.
fn as_plain_object(mut schema: Schema) -> Schema {
    let choices = schema.shift_remove("anyOf").unwrap_or_default();
    let choices = list(&choices).iter().filter(|choice| choice["type"] != "null").filter_map(Value::as_object);
    let choices: Vec<Schema> = choices.cloned().map(as_plain_object).collect();
    schema.retain(|keyword, _| matches!(keyword.as_str(), "properties" | "required" | "additionalProperties"));
    let mut variants: BTreeMap<&String, Vec<&Value>> = BTreeMap::new();
    for (name, field) in choices.iter().flat_map(properties) {
        let seen = variants.entry(name).or_default();
        seen.extend((!seen.contains(&field)).then_some(field));
    }
    let is_always_required = |name: &&&String| choices.iter().all(|choice| required(choice).contains(&json!(name)));
    let always: Vec<_> = variants.keys().filter(is_always_required).collect();
    let fields = variants.iter().map(|(name, variants)| match variants[..] {
        [only] => (name.as_str(), only.clone()),
        _ => (name.as_str(), json!({ "anyOf": variants })),
    });
    let merged = [("properties".to_owned(), fields.collect()), ("required".to_owned(), json!(always))];
    merge(&mut schema, Schema::from_iter(merged));
    with_type(schema, &json!("object"))
}

/// Visits every schema in a rewritten schema that has properties.
fn for_each_object(schema: &mut Value, visit: &mut impl FnMut(&mut Schema)) {
    let Some(schema) = schema.as_object_mut() else { return };
    if schema.contains_key("properties") {
        visit(schema);
    }
    for (keyword, value) in schema {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(fields)) => {
                fields.values_mut().for_each(|field| for_each_object(field, visit))
            }
            ("anyOf", Value::Array(choices)) => choices.iter_mut().for_each(|choice| for_each_object(choice, visit)),
            ("items" | "additionalProperties", inner) => for_each_object(inner, visit),
            _ => {}
        }
    }
}

fn rename_properties(schema: &mut Schema, renamed: &BTreeMap<String, String>) {
    let new_name = |name: &str| renamed.get(name).map_or(name, String::as_str).to_owned();
    if let Some(Value::Object(fields)) = schema.get_mut("properties") {
        *fields = std::mem::take(fields).into_iter().map(|(name, field)| (new_name(&name), field)).collect();
    }
    for name in schema.get_mut("required").and_then(Value::as_array_mut).into_iter().flatten() {
        *name = new_name(name.as_str().unwrap_or_default()).into();
    }
}

#[cfg(test)]
mod tests;
