use schemars::JsonSchema;
use serde::Deserialize;

use super::key::{self, ApiKey};
use super::terms::{Fields, checked_workspaces};
use crate::auth::{AccountHandle, Effect, Input, KeyKind, Requirement, Role, Rule};
use crate::error::{Code, Error, Result};
use crate::id::{KeyId, WorkspaceId};
use crate::limits::NAME_CHARS;
use crate::operation::{Operation, Patch, Route};
use crate::text::non_blank;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The key's id, not its secret.
    key_id: KeyId,
    /// Who or what holds the key.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: Option<String>,
    #[serde(flatten)]
    fields: Fields,
    /// For an account key, the workspaces that it reaches. Null is all of them.
    #[serde(default)]
    #[schemars(length(max = 500))]
    workspace_ids: Patch<Vec<WorkspaceId>>,
}

impl Input<AccountHandle> for Changes {}

pub fn update_api_key() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "api_key.update",
        title: "Change a key",
        description: "Changes the given fields, for the very next request. Scopes can be narrowed, never widened.",
        requirement: Requirement::Role(Role::Admin),
        effect: Effect::Destructive,
    };
    Operation::new(rule, update).route(Route::ok("PATCH /v1/api_keys/{keyId}"))
}

async fn update(account: AccountHandle, changes: Changes) -> Result<ApiKey> {
    let mut transaction = account.begin().await?;
    let key = key::lock(&account, &mut transaction, changes.key_id).await?;
    key.check_active()?;

    let mut terms = key.row.terms.clone().with(changes.fields, key.key_type)?;
    terms.name = changes.name.and_then(non_blank).unwrap_or(terms.name);
    if let Some(wider) = terms.scopes.0.beyond(&key.row.terms.scopes.0) {
        return Err(Error::invalid(
            "scopes",
            format!(
                "holds `{wider}`, which the key does not have. Scopes can be narrowed, never widened: make a new key"
            ),
        ));
    }
    if key.row.is_system && terms.expires_at.is_some() {
        return Err(Code::Conflict.because("The system key cannot expire. Rotate it instead."));
    }
    if let Patch::Set(ids) = changes.workspace_ids {
        if key.key_type == KeyKind::Agent && ids.is_some() {
            return Err(Error::invalid(
                "workspaceIds",
                "is for account keys. An agent key reaches its agent, wherever that is",
            ));
        }
        terms.workspace_ids = checked_workspaces(&account, &mut transaction, ids).await?;
    }

    terms.save(&account, &mut transaction, key.row.id).await?;
    let updated = key::lock(&account, &mut transaction, key.row.id).await?;
    account.commit(transaction, key.row.id).await?;
    Ok(updated)
}
