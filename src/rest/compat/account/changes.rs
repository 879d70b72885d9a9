//! Converts `metadata`, `spec` and an update mask to the native operation's arguments.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::{ALL_WORKSPACES, ASSIGNMENTS, AccessFields};
use super::mask::Mask;
use crate::auth::{Arguments, Scope};
use crate::operation::Patch;
use crate::primitives::error::{Error, Result};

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
    #[serde(flatten)]
    pub access: AccessFields,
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
/// clears any of them that were not sent and can be cleared. The key's workspaces are left to [`AccessFields`].
pub fn native(metadata: Metadata, spec: Spec, mask: &Mask) -> Result<Arguments> {
    let fields = fields(metadata, spec);
    mask.check(&fields.iter().map(|field| field.path).chain([ALL_WORKSPACES, ASSIGNMENTS]).collect::<Vec<_>>())?;
    let mut arguments = Arguments::new();
    for Field { path, native, sent, can_be_cleared } in fields {
        let value = match sent {
            Some(value) if mask.allows(path) => value,
            None if mask.covers(path) && can_be_cleared => Value::Null,
            None if mask.names(path) => {
                return Err(Error::invalid(path, "is in `updateMask` without a value, and cannot be cleared"));
            }
            _ => continue,
        };
        arguments.insert(native.to_owned(), value);
    }
    Ok(arguments)
}
