use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::spelling;
use crate::auth::{NoInput, Role, Scope};
use crate::catalog;
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{KeyId, OrganizationId};
use crate::primitives::time::Time;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{Key, KeyParams};

#[derive(Serialize, JsonSchema)]
pub struct Record {
    id: KeyId,
    organization_id: OrganizationId,
    created_by: Actor,
    /// `human`, `agent` for a key, or `system`.
    creator_type: &'static str,
    label: String,
    description: Option<String>,
    /// The agent's id as a UUID, or null for an account key.
    scoped_identity_id: Option<String>,
    status: String,
    /// Null for an imported key until it is rotated, as is `last4`.
    display_prefix: Option<String>,
    last4: Option<String>,
    created_at: Time,
    updated_at: Time,
    last_used_at: Option<Time>,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
}

impl Record {
    pub fn of(exchange: &Exchange, key: &Key) -> Result<Self> {
        Ok(Self {
            id: key.id,
            organization_id: exchange.organization_id()?,
            created_by: key.created_by,
            creator_type: match key.created_by {
                Actor::User(_) => "human",
                Actor::Key(_) => "agent",
                _ => "system",
            },
            label: key.name.clone(),
            description: key.description.clone(),
            scoped_identity_id: key.agent_id.map(spelling::uuid_of),
            status: key.status.clone(),
            display_prefix: key.key_prefix.clone(),
            last4: key.last4.clone(),
            created_at: key.created_at,
            updated_at: key.updated_at,
            last_used_at: key.last_used_at,
            expires_at: key.expires_at,
            revoked_at: key.revoked_at,
        })
    }
}

impl Key {
    pub fn fingerprint(&self) -> Option<String> {
        Some(format!("{}...{}", self.key_prefix.as_ref()?, self.last4.as_ref()?))
    }
}

/// A key in a list. It has the fields of both vendors' formats, because a list request does not say which the client
/// expects.
#[derive(Serialize, JsonSchema)]
pub struct Listed {
    #[serde(flatten)]
    record: Record,
    name: String,
    key_fingerprint: Option<String>,
    /// `viewer` if the key has only read scopes. See `scopes` for its exact permissions.
    role: Role,
    scopes: Vec<String>,
    allowed_ips: Vec<String>,
    notes: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Paging {
    cursor: Option<String>,
    limit: Option<i64>,
}

pub async fn list(exchange: Exchange, paging: Paging) -> Result<Vec<Listed>> {
    let only_reads = |scope: &String| scope == "read:*" || scope.parse().is_ok_and(Scope::only_reads);
    let listed = |key: Key| {
        Ok(Listed {
            record: Record::of(&exchange, &key)?,
            key_fingerprint: key.fingerprint(),
            role: if key.scopes.iter().all(only_reads) { Role::Viewer } else { Role::Member },
            name: key.name,
            scopes: key.scopes,
            allowed_ips: key.allowed_ips,
            notes: key.description,
        })
    };
    exchange.list(&catalog::LIST_API_KEYS, json!(paging)).await?.into_iter().map(listed).collect()
}

pub async fn delete(exchange: Exchange, params: KeyParams) -> Result<Value> {
    exchange.invoke(&catalog::DELETE_API_KEY, json!(params)).await
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UsageQuery {
    key_id: String,
    /// How many UTC days to cover; 30 by default.
    days: Option<i64>,
}

pub async fn usage(exchange: Exchange, usage_query: UsageQuery) -> Result<Value> {
    Ok(spelling::of_reply(exchange.invoke(&catalog::GET_KEY_USAGE, json!(usage_query)).await?))
}

#[derive(Serialize, JsonSchema)]
pub struct CurrentKey {
    #[serde(flatten)]
    record: Record,
    scopes: Vec<String>,
    /// Null if the key has no spend cap.
    remaining_credits: Option<i64>,
}

pub async fn read_current(exchange: Exchange, _: NoInput) -> Result<CurrentKey> {
    let key: Key = exchange.invoke(&catalog::GET_CURRENT_KEY, json!({})).await?;
    Ok(CurrentKey {
        record: Record::of(&exchange, &key)?,
        scopes: key.scopes,
        remaining_credits: key.remaining_credits,
    })
}

pub async fn revoke_current(exchange: Exchange, _: NoInput) -> Result<Record> {
    Record::of(&exchange, &exchange.invoke(&catalog::REVOKE_CURRENT_KEY, json!({})).await?)
}
