//! The parts of the native replies that the compatibility routes use.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::primitives::actor::Actor;
use crate::primitives::id::{AgentId, Id, KeyId, WorkspaceId};
use crate::primitives::time::Time;

pub const COMPAT_KEY_PREFIX: &str = "apikey_";

/// Converts a key id, or the start of one, from `apikey_...` to the native prefix.
pub fn key_id(input: &str) -> String {
    match input.trim().split_at_checked(COMPAT_KEY_PREFIX.len()) {
        Some((prefix, digits)) if prefix.eq_ignore_ascii_case(COMPAT_KEY_PREFIX) => {
            format!("{}{digits}", KeyId::PREFIX)
        }
        _ => input.to_owned(),
    }
}

pub fn compat_key_id(id: KeyId) -> String {
    format!("{COMPAT_KEY_PREFIX}{}", id.ulid())
}

/// The id stays a string, so that the native operation decides how to handle a malformed id.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyParams {
    /// The key's id, not its secret.
    pub key_id: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub data: Vec<T>,
    pub next_cursor: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Key {
    pub id: KeyId,
    /// The secret. Only create and rotate return it.
    pub key: Option<String>,
    pub name: String,
    pub description: Option<String>,
    pub external_id: Option<String>,
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    #[serde(default)]
    pub scopes: Vec<String>,
    #[serde(default)]
    pub allowed_ips: Vec<String>,
    pub workspace_ids: Option<Vec<WorkspaceId>>,
    pub agent_id: Option<AgentId>,
    pub status: String,
    #[serde(default)]
    pub system: bool,
    pub key_prefix: Option<String>,
    pub last4: Option<String>,
    pub remaining_credits: Option<i64>,
    pub created_by: Actor,
    pub created_at: Time,
    pub updated_at: Time,
    pub last_used_at: Option<Time>,
    pub expires_at: Option<Time>,
    pub revoked_at: Option<Time>,
}

impl Key {
    pub fn has_all_workspaces(&self) -> bool {
        self.agent_id.is_none() && self.workspace_ids.is_none()
    }
}
