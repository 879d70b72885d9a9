//! Formats keys in the version that the request chose.

mod creator;
pub mod v0;
mod v1;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use self::creator::Creator;
use crate::features::keys::{KeyRelations, WorkspaceFilter};
use crate::operation::{self, Declaration, Schema};
use crate::primitives::error::{Error, Result};
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::Key;
use crate::rest::compat::version::Version;

#[derive(Serialize, JsonSchema)]
pub struct Items<T> {
    items: Vec<T>,
    pagination: Pagination,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Pagination {
    /// On the last page: null in the 0.84 format, and empty in the 1.8 format.
    next_cursor: Option<String>,
}

impl<T> Items<T> {
    pub fn new(version: Version, items: Vec<T>, next_cursor: Option<String>) -> Self {
        let next_cursor = next_cursor.or((version == Version::V1).then(String::new));
        Self { items, pagination: Pagination { next_cursor } }
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum KeyReply {
    /// The 0.84 format, which is the default.
    V0(v0::KeyReply),
    /// The 1.8 format, for a 1.x SDK or a request with a field that only this format has.
    V1(v1::KeyReply),
}

pub fn v1_schema(_native: &Schema) -> Schema {
    operation::output_schema::<v1::KeyReply>()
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
    let replies = keys.into_iter().zip(workspaces).map(|(key, workspaces)| {
        let creator = Creator::new(key.created_by, names.get(&key.created_by));
        match exchange.version {
            Version::V0 => KeyReply::V0(v0::KeyReply::new(key, creator, workspaces, account_id)),
            Version::V1 => KeyReply::V1(v1::KeyReply::new(key, creator, workspaces, account_id)),
        }
    });
    Ok(replies.collect())
}
