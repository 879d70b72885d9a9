use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use serde_json::{Value, json};

use super::PortableSchema;
use crate::primitives::proptest_support::for_all;

fn portable(schema: &Value) -> Value {
    PortableSchema::of(schema.as_object().unwrap()).schema.into()
}

fn portable_field(field: Value) -> Value {
    let definitions = json!({ "Id": { "type": "integer", "description": "An id." } });
    portable(&json!({ "properties": { "field": field }, "$defs": definitions }))["properties"]["field"].take()
}

#[test]
fn a_plain_schema_is_unchanged() {
    let fields = json!({
        "id": { "type": "integer", "description": "The order.", "minimum": 1 },
        "tags": { "type": "array", "items": { "type": "string", "enum": ["a", "b"] } },
        "note": { "anyOf": [{ "type": "string" }, { "type": "null" }] },
    });
    let schema = json!({ "type": "object", "properties": fields, "required": ["id"], "additionalProperties": false });
    assert_eq!(portable(&schema), schema);
}

#[test]
fn each_form_that_a_provider_rejects_is_rewritten() {
    for (original, expected) in [
        (json!(true), json!({})),
        (json!({ "type": "array" }), json!({ "type": "array", "items": {} })),
        (json!({ "type": "object", "required": ["gone"] }), json!({ "type": "object", "properties": {} })),
        (json!({ "type": "any", "required": true }), json!({})),
        (json!({ "type": ["string", "null"] }), json!({ "anyOf": [{ "type": "null" }, { "type": "string" }] })),
        (json!({ "const": "a" }), json!({ "type": "string", "enum": ["a"] })),
        (json!({ "const": true }), json!({ "type": "boolean", "description": "(enum: [true])" })),
        (json!({ "type": "integer", "enum": [0, 1] }), json!({ "type": "integer", "description": "(enum: [0,1])" })),
        (json!({ "enum": ["", "a"] }), json!({ "type": "string", "description": r#"(enum: ["","a"])"# })),
        (json!({ "enum": ["a", null] }), json!({ "anyOf": [{ "type": "null" }, { "type": "string", "enum": ["a"] }] })),
        (json!({ "type": "object", "oneOf": [{ "required": ["a"] }] }), json!({ "type": "object", "properties": {} })),
        (json!({ "oneOf": [{ "type": "string" }] }), json!({ "anyOf": [{ "type": "string" }] })),
        (json!({ "$ref": "#/$defs/Id", "description": "Mine." }), json!({ "type": "integer", "description": "Mine." })),
        (json!({ "$ref": "https://example.com/schema" }), json!({})),
        (json!({ "allOf": [{ "$ref": "#/$defs/Id" }] }), json!({ "type": "integer", "description": "An id." })),
        (
            json!({ "type": "array", "items": [{ "type": "string" }, { "type": "number" }] }),
            json!({ "type": "array", "items": { "anyOf": [{ "type": "string" }, { "type": "number" }] } }),
        ),
        (
            json!({ "type": "string", "description": "A site.", "format": "uri", "pattern": "(?=h)" }),
            json!({ "type": "string", "description": r#"A site. (format: "uri", pattern: "(?=h)")"# }),
        ),
    ] {
        assert_eq!(portable_field(original.clone()), expected, "{original}");
    }
}

#[test]
fn alternatives_at_the_top_level_are_merged() {
    let variant =
        |kind, name: &str| json!({ "properties": { "kind": { "const": kind }, name: {} }, "required": ["kind", name] });
    let kinds = ["a", "b"].map(|kind| json!({ "type": "string", "enum": [kind] }));
    let fields = json!({ "id": {}, "kind": { "anyOf": kinds }, "name": {} });
    assert_eq!(
        portable(&json!({ "oneOf": [variant("a", "id"), variant("b", "name")], "not": {} })),
        json!({ "type": "object", "properties": fields, "required": ["kind"] })
    );
    assert_eq!(portable(&json!({})), json!({ "type": "object", "properties": {} }));
}

#[test]
fn renamed_arguments_get_their_own_names_back() {
    let inner = json!({ "type": "array", "items": { "properties": { "ids[]": {} } } });
    let schema = json!({ "properties": { "$top": {}, "_top": {}, "rows": inner }, "required": ["$top"] });
    let rewritten = PortableSchema::of(schema.as_object().unwrap());
    assert_eq!(rewritten.schema["required"], json!(["_top_2"]));
    assert_eq!(rewritten.schema["properties"]["rows"]["items"]["properties"], json!({ "ids__": {} }));
    let sent = json!({ "_top_2": 1, "_top": 2, "rows": [{ "ids__": 3 }] });
    let restored = rewritten.original_arguments(sent.as_object().unwrap().clone());
    assert_eq!(Value::from(restored), json!({ "$top": 1, "_top": 2, "rows": [{ "ids[]": 3 }] }));
}

#[test]
fn references_and_lists_of_types_cannot_make_a_schema_huge() {
    let level = |n: usize| {
        let next = json!({ "$ref": format!("#/$defs/{}", (n + 1) % 8) });
        (n.to_string(), json!({ "properties": Value::from_iter((0..9).map(|name| (name.to_string(), next.clone()))) }))
    };
    let references = json!({ "$ref": "#/$defs/0", "$defs": Value::from_iter((0..8).map(level)) });
    let types = (0..15).fold(json!({}), |inner, _| json!({ "type": super::TYPES, "anyOf": [inner] }));
    for schema in [references, json!({ "properties": { "a": types } })] {
        assert!(portable(&schema).to_string().len() < 200_000);
    }
}

fn assert_accepted(schema: &Value) {
    assert!(schema.is_object() && !schema["type"].is_array() && schema.get("$ref").is_none(), "{schema}");
    assert!(schema["type"] != "array" || schema["items"].is_object(), "{schema}");
    assert!(schema["type"] != "object" || schema["properties"].is_object(), "{schema}");
    assert!(schema["enum"].is_null() || schema["type"] == "string", "{schema}");
    for name in schema["required"].as_array().into_iter().flatten() {
        assert!(schema["properties"].get(name.as_str().unwrap()).is_some(), "{schema}");
    }
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        assert!(super::is_valid_argument(name), "{schema}");
        assert_accepted(field);
    }
    schema["anyOf"].as_array().into_iter().flatten().chain(schema.get("items")).for_each(assert_accepted);
}

#[test]
fn any_object_becomes_a_valid_schema_that_providers_accept() {
    let keyword = "type|properties|required|items|anyOf|oneOf|allOf|enum|additionalProperties|[$]ref|minLength|a|b c";
    let word = "object|array|string|null|a|b c|#|#/properties".prop_map(Value::from);
    let leaf = prop_oneof![4 => word, 1 => any::<bool>().prop_map(Value::from), 1 => (-1..3).prop_map(Value::from)];
    let value = leaf.prop_recursive(4, 40, 4, move |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::from),
            btree_map(keyword, inner, 0..5).prop_map(Value::from_iter)
        ]
    });
    for_all(btree_map(keyword, value, 0..5).prop_map(Value::from_iter), |original| {
        let schema = portable(&original);
        assert!(schema["type"] == "object" && schema.get("anyOf").is_none() && schema.get("enum").is_none());
        assert!(jsonschema::draft202012::meta::is_valid(&schema), "{schema}");
        assert_accepted(&schema);
    });
}
