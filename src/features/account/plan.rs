//! The plan: limits that the owner sets. Keyward meters usage but takes no payments.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, NoInput, OperationSpec, Requirement, Role, Scope};
use crate::operation::{Operation, Patch, Route};
use crate::primitives::error::{Error, Result};
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;

pub const SELECT: &str = "SELECT * FROM organizations WHERE id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    /// The most that the whole organization may spend in a UTC month. Null is unlimited.
    monthly_credits: Option<i64>,
    /// The limit for each key. Null means the server's limit.
    rate_limit_per_minute: Option<i64>,
    /// With `creditsPerUnit`, what a credit is worth.
    #[schemars(extend("x-detail" = true))]
    currency: Option<String>,
    #[schemars(extend("x-detail" = true))]
    credits_per_unit: Option<i64>,
    /// The most that may be spent on the server's default model in a UTC month. The server's operator sets it.
    #[schemars(extend("x-detail" = true))]
    default_model_credits: Option<i64>,
}

pub static GET_PLAN: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "plan.read",
        title: "Read the plan",
        description: "Returns the monthly credit allowance, the rate limit, and what a credit is worth.",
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
    /// A currency code, such as USD. The console then shows money beside credits.
    #[serde(default)]
    #[schemars(length(max = 16))]
    currency: Patch<String>,
    /// How many credits make one unit of the currency, such as 10000. Prices and caps are stored in credits, so
    /// changing this changes what they are worth.
    #[serde(default)]
    #[schemars(range(min = 1, max = 1_000_000_000))]
    credits_per_unit: Patch<i64>,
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
        credits_per_unit: changes.credits_per_unit.or(current.credits_per_unit),
        currency: changes.currency.map(non_blank).or(current.currency).map(|code| code.to_uppercase()),
        ..current
    };
    match (&plan.currency, plan.credits_per_unit) {
        (Some(code), _) if code.len() != 3 || !code.bytes().all(|letter| letter.is_ascii_uppercase()) => {
            return Err(Error::invalid("currency", "must be a three-letter code, such as USD or EUR"));
        }
        (Some(_), None) | (None, Some(_)) => {
            return Err(Error::invalid("currency", "and `creditsPerUnit` must be set together, or cleared together"));
        }
        _ => {}
    }
    let query = account.sql(
        "UPDATE organizations SET monthly_credits = $2, rate_limit_per_minute = $3, currency = $4, credits_per_unit = $5, updated_at = $6 WHERE id = $1",
    );
    query
        .bind(plan.monthly_credits)
        .bind(plan.rate_limit_per_minute)
        .bind(plan.currency.as_ref())
        .bind(plan.credits_per_unit)
        .bind(Time::now())
        .execute(&mut transaction)
        .await?;
    account.commit(transaction, account.organization_id()).await?;
    Ok(plan)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct DefaultModelLimit {
    /// No limit if absent.
    #[schemars(range(min = 0, max = 1_000_000_000_000_i64))]
    monthly_credits: Option<i64>,
}

impl Input<AccountHandle> for DefaultModelLimit {}

/// Has no route, because the limit protects the server's operator from the organization's owner.
pub static LIMIT_DEFAULT_MODEL: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "plan.default_model.limit",
        title: "Limit spending on the default model",
        description: "Sets the most that the organization may spend on the server's default model in a UTC month.",
        requirement: Requirement::Role(Role::Owner),
        effect: Effect::Destructive,
    };
    Operation::new(spec, limit_default_model)
});

async fn limit_default_model(account: AccountHandle, limit: DefaultModelLimit) -> Result<Plan> {
    let mut transaction = account.begin().await?;
    let query =
        account.sql("UPDATE organizations SET default_model_credits = $2, updated_at = $3 WHERE id = $1 RETURNING *");
    let plan = query
        .bind(limit.monthly_credits)
        .bind(Time::now())
        .within(&mut transaction)
        .one_or_not_found("organization")
        .await?;
    account.commit(transaction, account.organization_id()).await.map(|()| plan)
}
