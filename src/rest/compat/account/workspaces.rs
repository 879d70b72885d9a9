use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::reply::v0::Metadata;
use super::reply::{self, Items, KeyReply};
use crate::catalog;
use crate::features::keys::KeyRelations;
use crate::primitives::error::Result;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::Key;
use crate::rest::compat::version::Version;
use crate::store::pagination::Paging;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    key_id: String,
    #[schemars(length(min = 1))]
    workspace_id: String,
}

impl Grant {
    /// The native arguments that take the workspace away.
    pub fn removal(&self) -> Value {
        json!({ "keyId": self.key_id, "removeWorkspaceId": self.workspace_id })
    }
}

pub async fn add(exchange: Exchange, grant: Grant) -> Result<KeyReply> {
    reply::of(
        &exchange,
        &catalog::UPDATE_API_KEY,
        json!({ "keyId": grant.key_id, "addWorkspaceId": grant.workspace_id }),
    )
    .await
}

pub async fn remove(exchange: Exchange, grant: Grant) -> Result<Value> {
    exchange.invoke(&catalog::UPDATE_API_KEY, grant.removal()).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ListParams {
    key_id: String,
    #[serde(flatten)]
    paging: Paging,
}

#[derive(Serialize, JsonSchema)]
pub struct Workspace {
    metadata: Metadata,
    spec: Spec,
    status: &'static str,
}

#[derive(Serialize, JsonSchema)]
struct Spec {
    /// Always empty: a workspace has only a name.
    description: &'static str,
}

pub async fn list(exchange: Exchange, ListParams { key_id, paging }: ListParams) -> Result<Items<Workspace>> {
    let key: Key = exchange.invoke(&catalog::GET_API_KEY, json!({ "keyId": key_id })).await?;
    let account_id = exchange.organization_id()?;
    let page = KeyRelations::of(&exchange.call)?.page_of_workspaces(key.id, key.workspace_filter(), paging).await?;
    let items = page.data.into_iter().map(|workspace| Workspace {
        metadata: Metadata::plain(workspace.id.to_string(), account_id, workspace.name),
        spec: Spec { description: "" },
        status: "STATUS_ENABLED",
    });
    Ok(Items::new(Version::V0, items.collect(), page.next_cursor.map(|cursor| cursor.to_string())))
}
