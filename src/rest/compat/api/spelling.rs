//! Converts to and from this API's conventions: field names in snake case, and agent ids as UUIDs.

use heck::ToSnakeCase;
use serde_json::{Map, Value, json};
use ulid::Ulid;
use uuid::Uuid;

use crate::operation::Schema;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, Id};

pub fn uuid_of(id: AgentId) -> String {
    Uuid::from_bytes(id.ulid().to_bytes()).to_string()
}

/// Parses an agent id in native or UUID form. An empty value is rejected, because treating it as absent would create an
/// account key instead of an agent key.
pub fn agent_id(field: &str, input: &str) -> Result<AgentId> {
    let as_uuid = Uuid::try_parse(input.trim()).map(|uuid| AgentId::from_ulid(Ulid::from_bytes(uuid.into_bytes())));
    as_uuid.or_else(|_| input.parse()).map_err(|_| Error::invalid(field, "must be an agent's id, or that as a UUID"))
}

/// Converts a native reply. Every object key is renamed, so do not use this on a reply with user-chosen keys, such as
/// labels.
pub fn of_reply(native: Value) -> Value {
    match native {
        Value::Array(items) => items.into_iter().map(of_reply).collect(),
        Value::Object(fields) => {
            let converted = fields.into_iter().map(|(name, value)| match value.as_str().map(str::parse) {
                Some(Ok(id)) if name == "agentId" => (name.to_snake_case(), uuid_of(id).into()),
                _ => (name.to_snake_case(), of_reply(value)),
            });
            converted.collect::<Map<_, _>>().into()
        }
        plain => plain,
    }
}

/// Converts a native schema to match the output of [`of_reply`].
pub fn of_schema(native: &Schema) -> Schema {
    let inner = |schema: &Value| schema.as_object().map_or_else(|| schema.clone(), |schema| of_schema(schema).into());
    let property = |(name, schema): (&String, &Value)| match name.as_str() {
        "agentId" => (name.to_snake_case(), json!({ "type": "string", "format": "uuid" })),
        _ => (name.to_snake_case(), inner(schema)),
    };
    let converted = native.iter().map(|(keyword, value)| {
        let value = match (keyword.as_str(), value) {
            ("properties", Value::Object(fields)) => fields.iter().map(property).collect::<Map<_, _>>().into(),
            ("required", Value::Array(names)) => {
                names.iter().filter_map(Value::as_str).map(str::to_snake_case).collect()
            }
            ("items", _) => inner(value),
            _ => value.clone(),
        };
        (keyword.clone(), value)
    });
    converted.collect()
}

/// Converts the schema of a native page's `data`, which this API returns as the whole reply.
pub fn of_page_schema(native: &Schema) -> Schema {
    native.get("properties").and_then(|fields| fields["data"].as_object()).map(of_schema).unwrap_or_default()
}
