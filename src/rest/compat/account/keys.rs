use std::iter::once;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::{self, ALL_WORKSPACES, ASSIGNMENTS, Access};
use super::changes::{self, Metadata, Spec};
use super::mask::Mask;
use super::reply::{self, KeyReply};
use crate::auth::Arguments;
use crate::catalog;
use crate::primitives::error::{Error, Result};
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{Key, KeyParams};
use crate::rest::compat::version::Version;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewKey {
    metadata: Metadata,
    spec: Option<Spec>,
    /// The workspaces that the key can access. If absent, the key can access none.
    initial_workspace_ids: Option<Vec<String>>,
}

pub async fn create(mut exchange: Exchange, new: NewKey) -> Result<KeyReply> {
    let (spec, mask) = (new.spec.unwrap_or_default(), Mask::default());
    let access = spec.access.requested(&mask)?;
    let mut arguments = changes::native(new.metadata, spec, &mask)?;
    let Some(access) = access else {
        arguments.insert("workspaceIds".to_owned(), json!(new.initial_workspace_ids.unwrap_or_default()));
        return reply::of(&exchange, &catalog::CREATE_ACCOUNT_KEY, arguments.into()).await;
    };
    if new.initial_workspace_ids.is_some() {
        let problem = format!("cannot be sent with `{ALL_WORKSPACES}` or `{ASSIGNMENTS}`, which replace it");
        return Err(Error::invalid("initialWorkspaceIds", problem));
    }
    exchange.version = Version::V1;
    arguments.insert("workspaceIds".to_owned(), access.workspace_ids());
    reply::of(&exchange, &catalog::CREATE_ACCOUNT_KEY, arguments.into()).await.map_err(access::name_assignments)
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

pub async fn update(mut exchange: Exchange, sent: Changes) -> Result<KeyReply> {
    let (spec, mask) = (sent.spec.unwrap_or_default(), Mask::parse(&sent.update_mask.unwrap_or_default()));
    let access = spec.access.requested(&mask)?;
    if access.is_some() || spec.access.is_given() {
        exchange.version = Version::V1;
    }
    let mut arguments = changes::native(sent.metadata.unwrap_or_default(), spec, &mask)?;
    match access {
        Some(Access::NotAll) if !has_all_workspaces(&exchange, &sent.key_id).await? => {}
        access => arguments.extend(access.map(|access| ("workspaceIds".to_owned(), access.workspace_ids()))),
    }
    arguments.insert("keyId".to_owned(), sent.key_id.into());
    reply::of(&exchange, &catalog::UPDATE_API_KEY, arguments.into()).await.map_err(access::name_assignments)
}

/// If the key cannot be read, the error is reported and audited as the update's.
async fn has_all_workspaces(exchange: &Exchange, key_id: &str) -> Result<bool> {
    let path = Arguments::from_iter([("keyId".to_owned(), key_id.into())]);
    match exchange.invoke::<Key>(&catalog::GET_API_KEY, path.clone().into()).await {
        Ok(key) => Ok(key.has_all_workspaces()),
        Err(error) => Err(exchange.authorize_error(once(&**catalog::UPDATE_API_KEY), path, error).await),
    }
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
