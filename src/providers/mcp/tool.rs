//! What an MCP server says about a tool, and what a tool returns.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::primitives::limits::NAME_CHARS;
use crate::providers::failure::Failure;

pub struct ListedTool {
    pub name: String,
    pub definition: ToolDefinition,
}

/// The parts of a tool that reach a model, or that decide whether it needs approval.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ToolDefinition {
    /// Written by the server.
    pub description: String,
    pub input_schema: Map<String, Value>,
    /// Whether the server says that the tool changes nothing.
    pub read_only: bool,
}

impl ListedTool {
    /// Returns `None` for an entry without a name, so that one bad entry does not hide the other tools.
    pub(super) fn read(mut entry: Value) -> Option<Self> {
        let name = entry["name"].as_str().filter(|name| !name.is_empty())?.to_owned();
        let input_schema = match entry["inputSchema"].take() {
            Value::Object(schema) => schema,
            _ => Map::new(),
        };
        let description = entry["description"].as_str().unwrap_or_default().to_owned();
        let read_only = entry["annotations"]["readOnlyHint"] == true;
        Some(Self { name, definition: ToolDefinition { description, input_schema, read_only } })
    }
}

impl ToolDefinition {
    pub fn argument_names(&self) -> Vec<&str> {
        let properties = self.input_schema.get("properties").and_then(Value::as_object);
        properties.into_iter().flat_map(Map::keys).map(String::as_str).collect()
    }

    /// False only if the schema gives the argument a type, and no string is of that type.
    pub fn takes_text(&self, argument: &str) -> bool {
        match self.input_schema.get("properties").map(|properties| &properties[argument]["type"]) {
            Some(Value::String(kind)) => kind == "string",
            Some(Value::Array(kinds)) => kinds.contains(&json!("string")),
            _ => true,
        }
    }

    pub fn required_arguments(&self) -> Vec<&str> {
        self.input_schema
            .get("required")
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .collect()
    }

    /// Ignores the order of fields and of `required`, which some servers change at each start.
    pub fn fingerprint(&self) -> String {
        let mut definition = json!(self);
        definition.sort_all_objects();
        sort_required(&mut definition);
        hex::encode(&Sha256::digest(definition.to_string())[..16])
    }
}

fn sort_required(value: &mut Value) {
    if let Some(Value::Array(names)) = value.get_mut("required") {
        names.sort_by_cached_key(Value::to_string);
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(sort_required),
        Value::Object(fields) => fields.values_mut().for_each(sort_required),
        _ => {}
    }
}

/// The tool that an agent runs on.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AgentTool {
    /// The tool's name.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    pub name: String,
    /// The argument that takes the message.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    pub argument: String,
    /// The argument that takes the conversation's id, if the tool can remember earlier messages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = NAME_CHARS))]
    pub conversation_argument: Option<String>,
}

pub struct ToolOutput {
    pub text: String,
    /// True if the tool reported that it failed.
    pub is_error: bool,
}

impl ToolOutput {
    pub(super) fn read(result: &Value) -> Result<Self, Failure> {
        if result["resultType"].as_str().is_some_and(|kind| kind != "complete") || result["task"].is_object() {
            return Err(Failure::bad_reply(
                "The MCP server asked for input or started a task, and Keyward supports neither.",
            ));
        }
        let blocks = result["content"].as_array().map_or(&[][..], Vec::as_slice);
        let mut parts: Vec<String> = blocks.iter().map(text_of_block).collect();
        // A server should repeat structured content as text, but some do not.
        let has_text = blocks.iter().any(|block| block["text"].as_str().is_some_and(|text| !text.trim().is_empty()));
        if !has_text && !result["structuredContent"].is_null() {
            parts.insert(0, result["structuredContent"].to_string());
        }
        parts.retain(|part| !part.is_empty());
        Ok(Self { text: parts.join("\n"), is_error: result["isError"] == true })
    }
}

fn text_of_block(block: &Value) -> String {
    let text = [&block["text"], &block["resource"]["text"]].into_iter().find_map(Value::as_str);
    let link = [&block["uri"], &block["resource"]["uri"]].into_iter().find_map(Value::as_str);
    match (text, link) {
        (Some(text), _) => text.to_owned(),
        (None, Some(uri)) => format!("(a resource at {uri})"),
        (None, None) => format!("({} content, which is left out)", block["type"].as_str().unwrap_or("unknown")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_changes_with_what_a_model_or_an_admin_relies_on_and_not_with_order() {
        let of = |entry: Value| ListedTool::read(entry).unwrap().definition.fingerprint();
        let schema = json!({ "properties": { "a": {}, "b": {} }, "required": ["a", "b"] });
        let original = of(json!({ "name": "t", "description": "d", "inputSchema": schema }));
        let reordered = json!({ "required": ["b", "a"], "properties": { "b": {}, "a": {} } });
        assert_eq!(original, of(json!({ "name": "t", "title": "T", "description": "d", "inputSchema": reordered })));
        for changed in [
            json!({ "name": "t", "description": "e", "inputSchema": schema }),
            json!({ "name": "t", "description": "d", "inputSchema": { "properties": { "a": {}, "b": {} } } }),
            json!({ "name": "t", "description": "d", "inputSchema": schema, "annotations": { "readOnlyHint": true } }),
        ] {
            assert_ne!(original, of(changed));
        }
    }

    #[test]
    fn every_kind_of_content_becomes_text() {
        let text = |result: Value| ToolOutput::read(&result).unwrap().text;
        let blocks = json!([
            { "type": "text", "text": "one" },
            { "type": "resource", "resource": { "uri": "a://b", "text": "two" } },
            { "type": "resource_link", "uri": "a://c" },
            { "type": "image", "data": "AAAA" },
        ]);
        let expected = "one\ntwo\n(a resource at a://c)\n(image content, which is left out)";
        assert_eq!(text(json!({ "content": blocks, "structuredContent": { "n": 1 } })), expected);
        assert_eq!(text(json!({ "content": [], "structuredContent": { "n": 1 } })), r#"{"n":1}"#);
        assert!(ToolOutput::read(&json!({ "resultType": "input_required" })).is_err());
    }
}
