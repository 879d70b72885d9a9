//! Converts `metadata`, `spec` and an update mask to the native operation's arguments.

use std::collections::BTreeMap;

use heck::ToLowerCamelCase;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ECHOED;
use crate::auth::{Arguments, Scope};
use crate::operation::Patch;
use crate::primitives::error::{Error, Result};
use crate::primitives::text::shortened;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    name: Option<String>,
    #[serde(default)]
    external_id: Patch<String>,
    #[serde(default)]
    labels: Patch<BTreeMap<String, String>>,
}

#[derive(Default, Deserialize, JsonSchema)]
pub struct Spec {
    #[serde(default)]
    description: Patch<String>,
    /// Scopes. `manage:R` stands for the read and write scopes of `R`.
    permissions: Option<Vec<String>>,
}

struct Field {
    path: &'static str,
    native: &'static str,
    sent: Option<Value>,
    can_be_cleared: bool,
}

fn fields(metadata: Metadata, spec: Spec) -> [Field; 5] {
    fn clearable<T: serde::Serialize>(path: &'static str, native: &'static str, patch: Patch<T>) -> Field {
        Field { path, native, sent: patch.is_given().then(|| json!(patch.value())), can_be_cleared: true }
    }
    let not_clearable = |path, native, sent| Field { path, native, sent, can_be_cleared: false };
    let scopes = spec.permissions.map(|permissions| permissions.iter().flat_map(|it| scopes_of(it)).collect());
    [
        not_clearable("metadata.name", "name", metadata.name.map(Value::from)),
        clearable("metadata.externalId", "externalId", metadata.external_id),
        clearable("metadata.labels", "labels", metadata.labels),
        clearable("spec.description", "description", spec.description),
        not_clearable("spec.permissions", "scopes", scopes),
    ]
}

fn scopes_of(permission: &str) -> Vec<String> {
    match permission.trim().to_ascii_lowercase().strip_prefix("manage:") {
        Some("integrations") => vec![Scope::ReadIntegrations.to_string(), Scope::ManageIntegrations.to_string()],
        Some(resource) => vec![format!("read:{resource}"), format!("write:{resource}")],
        None => vec![permission.to_owned()],
    }
}

/// Without a mask, returns the fields that were sent. With a mask, returns only the fields that the mask covers, and
/// clears any of them that were not sent and can be cleared.
pub fn native(metadata: Option<Metadata>, spec: Option<Spec>, mask: Option<&str>) -> Result<Arguments> {
    let fields = fields(metadata.unwrap_or_default(), spec.unwrap_or_default());
    let entries = mask.into_iter().flat_map(|mask| mask.split(',')).map(str::trim).filter(|path| !path.is_empty());
    let mask: Vec<String> = entries.map(in_camel_case).collect();
    let covers = |masked: &str, path: &str| masked == "*" || masked == path || path.split('.').next() == Some(masked);
    let is_known =
        |masked: &&String| ECHOED.contains(&masked.as_str()) || fields.iter().any(|field| covers(masked, field.path));
    if let Some(unknown) = mask.iter().find(|masked| !is_known(masked)) {
        let paths = fields.each_ref().map(|field| field.path).join(", ");
        return Err(Error::invalid(
            "updateMask",
            format!("names `{}`. The paths are {paths}", shortened(unknown, 100)),
        ));
    }
    let mut arguments = Arguments::new();
    for Field { path, native, sent, can_be_cleared } in fields {
        let is_masked = mask.iter().any(|masked| covers(masked, path));
        let value = match sent {
            Some(value) if is_masked || mask.is_empty() => value,
            None if is_masked && can_be_cleared => Value::Null,
            None if mask.iter().any(|masked| masked == path) => {
                return Err(Error::invalid(path, "is in `updateMask` without a value, and cannot be cleared"));
            }
            _ => continue,
        };
        arguments.insert(native.to_owned(), value);
    }
    Ok(arguments)
}

/// Clients generated from protobuf write mask paths in snake case.
fn in_camel_case(path: &str) -> String {
    match path {
        "*" => path.to_owned(),
        _ => path.split('.').map(str::to_lower_camel_case).collect::<Vec<_>>().join("."),
    }
}
