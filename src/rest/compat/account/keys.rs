use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::changes::{self, Metadata, Spec};
use super::reply::{self, Items, KeyReply};
use crate::catalog;
use crate::primitives::error::Result;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{self, KeyParams, Page};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewKey {
    metadata: Metadata,
    spec: Option<Spec>,
    /// The workspaces that the key can access. If absent, the key can access none.
    initial_workspace_ids: Option<Vec<String>>,
}

pub async fn create(exchange: Exchange, new: NewKey) -> Result<KeyReply> {
    let mut arguments = changes::native(Some(new.metadata), new.spec, None)?;
    arguments.insert("workspaceIds".to_owned(), json!(new.initial_workspace_ids.unwrap_or_default()));
    reply::of(&exchange, &catalog::CREATE_ACCOUNT_KEY, arguments.into()).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Filter {
    cursor: Option<String>,
    limit: Option<i64>,
    /// The start of the id.
    prefix: Option<String>,
    /// Part of the name, the description or the external id.
    query: Option<String>,
    /// `desc`, the default, or `asc`, by the time of creation.
    sort_order: Option<String>,
}

pub async fn list(exchange: Exchange, filter: Filter) -> Result<Items<KeyReply>> {
    // Every id starts with `apikey_`, so a prefix of `apikey_` matches all keys and needs no filter.
    let prefix = filter.prefix.filter(|prefix| !native::COMPAT_KEY_PREFIX.starts_with(prefix.trim()));
    let arguments = json!({
        "cursor": filter.cursor,
        "limit": filter.limit,
        "idPrefix": prefix.as_deref().map(native::key_id),
        "query": filter.query,
        "order": filter.sort_order,
    });
    let page: Page<native::Key> = exchange.invoke(&catalog::LIST_API_KEYS, arguments).await?;
    Ok(Items::new(reply::of_each(&exchange, page.data).await?, page.next_cursor))
}

pub async fn read(exchange: Exchange, params: KeyParams) -> Result<KeyReply> {
    reply::of(&exchange, &catalog::GET_API_KEY, json!(params)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Changes {
    key_id: String,
    metadata: Option<Metadata>,
    spec: Option<Spec>,
    /// The paths to change, with commas between them, such as `metadata.name,spec.description`.
    update_mask: Option<String>,
}

pub async fn update(exchange: Exchange, sent: Changes) -> Result<KeyReply> {
    let mut arguments = changes::native(sent.metadata, sent.spec, sent.update_mask.as_deref())?;
    arguments.insert("keyId".to_owned(), sent.key_id.into());
    reply::of(&exchange, &catalog::UPDATE_API_KEY, arguments.into()).await
}

pub async fn delete(exchange: Exchange, params: KeyParams) -> Result<Value> {
    exchange.invoke(&catalog::DELETE_API_KEY, json!(params)).await
}

pub async fn rotate(exchange: Exchange, KeyParams { key_id }: KeyParams) -> Result<KeyReply> {
    // This API ends the previous secret at once. A key that rotates itself may not shorten the grace period, so it
    // gets the default.
    let is_own = exchange.call.caller().is_some_and(|caller| caller.actor().key_id() == key_id.parse().ok());
    reply::of(&exchange, &catalog::ROTATE_API_KEY, json!({ "keyId": key_id, "graceSeconds": (!is_own).then_some(0) }))
        .await
}
