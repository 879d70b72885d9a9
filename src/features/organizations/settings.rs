use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, NoInput, OperationSpec, Requirement, Role};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::OrganizationId;
use crate::primitives::limits::NAME_CHARS;
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct Organization {
    id: OrganizationId,
    name: String,
    allow_key_minting: bool,
    allow_agent_signup: bool,
    created_at: Time,
    updated_at: Time,
}

pub static GET_ORGANIZATION: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "organization.read",
        title: "Read the organization's settings",
        description: "Returns the organization's name and settings.",
        requirement: Requirement::Role(Role::Admin),
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/organization"))
});

async fn read(account: AccountHandle, _: NoInput) -> Result<Organization> {
    account.sql("SELECT * FROM organizations WHERE id = $1").one_or_not_found("organization").await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The organization's display name.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: Option<String>,
    /// Lets account keys with `write:agents` mint agent keys, within their own limits.
    allow_key_minting: Option<bool>,
    /// Lets agents ask an admin for an identity and a key, with no credential.
    allow_agent_signup: Option<bool>,
}

impl Input<AccountHandle> for Changes {}

pub static UPDATE_ORGANIZATION: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "organization.update",
        title: "Change the organization's settings",
        description: "Changes the given settings, starting with the next request.",
        requirement: Requirement::Role(Role::Admin),
        effect: Effect::Destructive,
    };
    Operation::new(spec, update).route(Route::ok("PATCH /v1/organization"))
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Organization> {
    let mut transaction = account.begin().await?;
    let organization = account
        .sql("UPDATE organizations SET updated_at = $2, name = COALESCE($3, name), allow_key_minting = COALESCE($4, allow_key_minting),
                allow_agent_signup = COALESCE($5, allow_agent_signup)
              WHERE id = $1 RETURNING *")
        .bind(Time::now())
        .bind(changes.name.and_then(non_blank))
        .bind(changes.allow_key_minting).bind(changes.allow_agent_signup)
        .within(&mut transaction)
        .one_or_not_found("organization")
        .await?;
    account.commit(transaction, account.organization_id()).await?;
    Ok(organization)
}
