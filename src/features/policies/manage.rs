use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::dry_run::compile;
use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::operation::{Deleted, Operation, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{Id, PolicyId};
use crate::primitives::limits::{NAME_CHARS, POLICIES, POLICY_CHARS};
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;
use crate::store::pagination::{Listed, Page, Paging};

const SELECT: &str = "SELECT * FROM policies WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct Policy {
    id: PolicyId,
    name: String,
    source: String,
    enabled: bool,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Policy {
    type Id = PolicyId;

    fn id(&self) -> PolicyId {
        self.id
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct PolicyParams {
    /// The policy's id.
    policy_id: PolicyId,
}

impl Input<AccountHandle> for PolicyParams {}

pub static LIST_POLICIES: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "policy.list",
            "List policies",
            "Lists the policies with their sources.",
            Effect::Read,
        ),
        list,
    )
    .route(Route::ok("GET /v1/policies"))
});

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Policy>> {
    paging.read(account.sql(SELECT), account.organization_id()).await
}

pub static GET_POLICY: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(OperationSpec::for_admins("policy.read", "Read a policy", "Returns one policy.", Effect::Read), read)
        .route(Route::ok("GET /v1/policies/{policyId}"))
});

async fn read(account: AccountHandle, params: PolicyParams) -> Result<Policy> {
    account.sql(SELECT).and("id =", Some(params.policy_id)).one_or_not_found("policy").await
}

#[derive(Deserialize, JsonSchema)]
struct NewPolicy {
    /// The policy's display name.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: String,
    /// Rego, v0 or v1, with a `deny` rule.
    #[schemars(length(min = 1, max = POLICY_CHARS))]
    source: String,
    /// True by default.
    enabled: Option<bool>,
}

impl Input<AccountHandle> for NewPolicy {}

pub static CREATE_POLICY: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let description = "Adds a policy, starting with the next request. A compile error rejects it, and names the line.";
    Operation::new(OperationSpec::for_admins("policy.create", "Create a policy", description, Effect::Write), create)
        .route(Route::created("POST /v1/policies"))
});

async fn create(account: AccountHandle, new: NewPolicy) -> Result<Policy> {
    drop(compile(&account, &new.source).await?);
    let mut transaction = account.begin().await?;
    let policy: Option<Policy> = account
        .sql("INSERT INTO policies (organization_id, id, name, source, enabled, created_at, updated_at)
              SELECT $1, $2, $3, $4, $5, $6, $6 WHERE (SELECT COUNT(*) FROM policies WHERE organization_id = $1) < $7 RETURNING *")
        .bind(PolicyId::generate())
        .bind(new.name.trim())
        .bind(new.source)
        .bind(new.enabled.unwrap_or(true))
        .bind(Time::now())
        .bind(POLICIES)
        .within(&mut transaction)
        .optional()
        .await?;
    let policy = policy.ok_or_else(|| {
        ErrorCode::Conflict.with_message(format!(
            "The organization has {POLICIES} policies, which is the limit. Merge or delete some."
        ))
    })?;
    account.commit(transaction, policy.id).await?;
    Ok(policy)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The policy's id.
    policy_id: PolicyId,
    /// The policy's display name.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: Option<String>,
    /// Rego, v0 or v1, with a `deny` rule.
    #[schemars(length(min = 1, max = POLICY_CHARS))]
    source: Option<String>,
    /// Whether the policy is enforced.
    enabled: Option<bool>,
}

impl Input<AccountHandle> for Changes {}

pub static UPDATE_POLICY: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "policy.update",
            "Change a policy",
            "Changes the given fields, starting with the next request.",
            Effect::Destructive,
        ),
        update,
    )
    .route(Route::ok("PATCH /v1/policies/{policyId}"))
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Policy> {
    if let Some(source) = &changes.source {
        drop(compile(&account, source).await?);
    }
    let mut transaction = account.begin().await?;
    let policy = account
        .sql("UPDATE policies SET name = COALESCE($3, name), source = COALESCE($4, source), enabled = COALESCE($5, enabled), updated_at = $6
              WHERE organization_id = $1 AND id = $2 RETURNING *")
        .bind(changes.policy_id)
        .bind(changes.name.and_then(non_blank))
        .bind(changes.source)
        .bind(changes.enabled)
        .bind(Time::now())
        .within(&mut transaction)
        .one_or_not_found("policy")
        .await?;
    account.commit(transaction, changes.policy_id).await?;
    Ok(policy)
}

pub static DELETE_POLICY: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins("policy.delete", "Delete a policy", "Deletes a policy.", Effect::Destructive),
        delete,
    )
    .route(Route::no_content("DELETE /v1/policies/{policyId}"))
});

async fn delete(account: AccountHandle, params: PolicyParams) -> Result<Deleted> {
    let query = account.sql("DELETE FROM policies WHERE organization_id = $1 AND id = $2").bind(params.policy_id);
    Deleted::by(query, &account, "policy", params.policy_id).await
}
