//! The plan: limits that the owner sets. Keyward meters usage but takes no payments.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, NoInput, OperationSpec, Requirement, Role, Scope};
use crate::operation::{Operation, Patch, Route};
use crate::primitives::error::Result;
use crate::primitives::time::Time;

pub const SELECT: &str = "SELECT monthly_credits, rate_limit_per_minute FROM organizations WHERE id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    /// The most that the whole organization may spend in a UTC month. Null is unlimited.
    monthly_credits: Option<i64>,
    /// The limit for each key. Null means the server's limit.
    rate_limit_per_minute: Option<i64>,
}

pub static GET_PLAN: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "plan.read",
        title: "Read the plan",
        description: "Returns the monthly credit allowance and the rate limit.",
        requirement: Requirement::Scope(Scope::ReadBilling),
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/subscriptions"))
});

async fn read(account: AccountHandle, _: NoInput) -> Result<Plan> {
    account.sql(SELECT).one_or_not_found("organization").await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The most that the whole organization may spend in a UTC month. Null is unlimited.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1_000_000_000_000_i64))]
    monthly_credits: Patch<i64>,
    /// The limit for each key. It applies only if it is below the server's limit.
    #[serde(default)]
    #[schemars(range(min = 1, max = 1_000_000_000))]
    rate_limit_per_minute: Patch<i64>,
}

impl Input<AccountHandle> for Changes {}

pub static UPDATE_PLAN: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "plan.update",
        title: "Change the plan",
        description: "Changes the given limits, starting with the next request.",
        requirement: Requirement::Role(Role::Owner),
        effect: Effect::Destructive,
    };
    Operation::new(spec, update).route(Route::ok("PATCH /v1/subscriptions"))
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Plan> {
    let mut transaction = account.begin().await?;
    let current: Plan =
        account.sql(SELECT).for_no_key_update(&mut transaction).one_or_not_found("organization").await?;
    let plan = Plan {
        monthly_credits: changes.monthly_credits.or(current.monthly_credits),
        rate_limit_per_minute: changes.rate_limit_per_minute.or(current.rate_limit_per_minute),
    };
    let query = account.sql(
        "UPDATE organizations SET monthly_credits = $2, rate_limit_per_minute = $3, updated_at = $4 WHERE id = $1",
    );
    query
        .bind(plan.monthly_credits)
        .bind(plan.rate_limit_per_minute)
        .bind(Time::now())
        .execute(&mut transaction)
        .await?;
    account.commit(transaction, account.organization_id()).await?;
    Ok(plan)
}
