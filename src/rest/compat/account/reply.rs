//! Formats a key as `metadata`, `spec` and `info`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::features::keys::{KeyRelations, NamedWorkspace, WorkspaceFilter};
use crate::operation::Declaration;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{Id, OrganizationId};
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{COMPAT_KEY_PREFIX, Key};

const PREVIEWED_WORKSPACES: usize = 5;

#[derive(Serialize, JsonSchema)]
pub struct Items<T> {
    items: Vec<T>,
    pagination: Pagination,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Pagination {
    /// Null on the last page.
    next_cursor: Option<String>,
}

impl<T> Items<T> {
    pub fn new(items: Vec<T>, next_cursor: Option<String>) -> Self {
        Self { items, pagination: Pagination { next_cursor } }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct KeyReply {
    metadata: Metadata,
    spec: Spec,
    info: Info,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    id: String,
    account_id: OrganizationId,
    name: String,
    /// For a key, the id of its creator.
    profile_id: Option<String>,
    external_id: Option<String>,
    labels: BTreeMap<String, String>,
}

impl Metadata {
    pub fn plain(id: String, account_id: OrganizationId, name: String) -> Self {
        Self { id, account_id, name, profile_id: None, external_id: None, labels: BTreeMap::new() }
    }
}

#[derive(Serialize, JsonSchema)]
struct Spec {
    /// The secret. Only create and rotate return it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    description: Option<String>,
    permissions: Vec<String>,
    system: bool,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Info {
    created_by: Profile,
    workspaces_preview: Vec<NamedWorkspace>,
    workspaces_total: usize,
    /// A Keyward extension. A revoked or expired key stays in the list until it is deleted.
    status: String,
}

#[derive(Serialize, JsonSchema)]
struct Profile {
    metadata: Metadata,
    spec: ProfileSpec,
}

#[derive(Serialize, JsonSchema)]
struct ProfileSpec {
    #[serde(rename = "type")]
    kind: &'static str,
    email: Option<String>,
    name: String,
}

impl Key {
    pub fn workspace_filter(&self) -> WorkspaceFilter<'_> {
        WorkspaceFilter { agent_id: self.agent_id, workspace_ids: self.workspace_ids.as_deref() }
    }
}

/// Runs an operation that returns one key, and translates the key.
pub async fn of(exchange: &Exchange, operation: &'static Declaration, arguments: Value) -> Result<KeyReply> {
    let key = exchange.invoke(operation, arguments).await?;
    of_each(exchange, vec![key]).await?.pop().ok_or_else(|| Error::internal("translating a key gave no reply"))
}

pub async fn of_each(exchange: &Exchange, keys: Vec<Key>) -> Result<Vec<KeyReply>> {
    let (relations, account_id) = (KeyRelations::of(&exchange.call)?, exchange.organization_id()?);
    let names = relations.names_of(keys.iter().map(|key| key.created_by).collect()).await?;
    let workspaces = relations.workspaces_of_each(keys.iter().map(Key::workspace_filter).collect()).await?;
    let replies = keys.into_iter().zip(workspaces).map(|(key, workspaces)| KeyReply {
        metadata: Metadata {
            profile_id: Some(id_of(key.created_by)),
            external_id: key.external_id,
            labels: key.labels,
            ..Metadata::plain(id_of(Actor::Key(key.id)), account_id, key.name)
        },
        spec: Spec { token: key.key, description: key.description, permissions: key.scopes, system: key.system },
        info: Info {
            created_by: profile(key.created_by, names.get(&key.created_by), account_id),
            workspaces_total: workspaces.len(),
            workspaces_preview: workspaces.into_iter().take(PREVIEWED_WORKSPACES).collect(),
            status: key.status,
        },
    });
    Ok(replies.collect())
}

fn id_of(actor: Actor) -> String {
    actor.key_id().map_or_else(|| actor.to_string(), |id| format!("{COMPAT_KEY_PREFIX}{}", id.ulid()))
}

/// A person's name is their email address. If the actor has been deleted, the id is used as the name.
fn profile(actor: Actor, name: Option<&String>, account_id: OrganizationId) -> Profile {
    let kind = match actor {
        Actor::User(_) => "PROFILE_TYPE_USER",
        Actor::Key(_) => "PROFILE_TYPE_API_KEY",
        Actor::System | Actor::CommandLine => "PROFILE_TYPE_SYSTEM",
        Actor::Inbox(_) => "PROFILE_TYPE_UNSPECIFIED",
    };
    let (id, email) = (id_of(actor), actor.user_id().and(name.cloned()));
    let name = name.unwrap_or(&id).clone();
    Profile {
        metadata: Metadata { profile_id: Some(id.clone()), ..Metadata::plain(id, account_id, name.clone()) },
        spec: ProfileSpec { kind, email, name },
    }
}
