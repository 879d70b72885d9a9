use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::plan::{self, Plan};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, KeyId};
use crate::primitives::time::{DAY, Time};
use crate::providers::Usage;
use crate::services::credits::{DailySpending, SUMS};
use crate::store::Query;

const TOP_100: &str = " GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 100";

#[derive(Deserialize, JsonSchema)]
struct UsageQuery {
    /// How many UTC days to cover, ending today; 30 by default.
    #[schemars(range(min = 1, max = 366))]
    days: Option<u32>,
}

impl Input<AccountHandle> for UsageQuery {}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Report {
    since: Time,
    total_credits: i64,
    /// The tokens that providers reported.
    usage: Usage,
    /// The credits that count against the plan's `monthlyCredits`.
    credits_this_month: i64,
    plan: Plan,
    /// Days without spending are left out.
    by_day: Vec<DayUsage>,
    /// The 100 agents that spent most. `byKey` has the same limit.
    by_agent: Vec<AgentUsage>,
    by_key: Vec<KeyUsage>,
}

#[derive(Serialize, JsonSchema)]
struct DayUsage {
    date: String,
    credits: i64,
    #[serde(skip_serializing_if = "Usage::is_zero")]
    #[schemars(extend("x-detail" = true))]
    usage: Usage,
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct AgentUsage {
    agent_id: AgentId,
    credits: i64,
    #[serde(skip_serializing_if = "Usage::is_zero")]
    #[schemars(extend("x-detail" = true))]
    #[sqlx(flatten)]
    usage: Usage,
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct KeyUsage {
    /// Null for spending by people, and for replies to inbound messages.
    #[sqlx(rename = "key_id")]
    api_key_id: Option<KeyId>,
    credits: i64,
    #[serde(skip_serializing_if = "Usage::is_zero")]
    #[schemars(extend("x-detail" = true))]
    #[sqlx(flatten)]
    usage: Usage,
}

pub static GET_USAGE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "usage.read",
        title: "Read usage",
        description: "Returns the plan, and the credits and tokens spent by day, agent and key.",
        requirement: Requirement::Scope(Scope::ReadBilling),
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/usage")).account_tool("get_usage")
});

fn spending<'a>(account: &'a AccountHandle, grouped_by: &str, since: Time) -> Query<'a> {
    let query = account.sql(format!(
        "SELECT {grouped_by}, {SUMS} FROM charges WHERE organization_id = $1 AND state <> 'returned' AND created_at >= $2"
    ));
    query.bind(since)
}

async fn read(account: AccountHandle, usage_query: UsageQuery) -> Result<Report> {
    let now = Time::now();
    let (since, month) = (now.start_of_day() - DAY * (usage_query.days.unwrap_or(30) - 1), now.start_of_month());
    let days: Vec<DailySpending> = spending(&account, "created_at - created_at % 86400000 AS day", since.min(month))
        .push(" GROUP BY 1 ORDER BY 1")
        .all()
        .await?;
    let from = |start: Time| days.iter().filter(move |spent| spent.day >= start);
    Ok(Report {
        since,
        total_credits: from(since).map(|spent| spent.credits).sum(),
        usage: from(since).map(|spent| spent.usage).sum(),
        credits_this_month: from(month).map(|spent| spent.credits).sum(),
        plan: account.sql(plan::SELECT).one_or_not_found("organization").await?,
        by_day: from(since)
            .map(|spent| DayUsage { date: spent.day.date(), credits: spent.credits, usage: spent.usage })
            .collect(),
        by_agent: spending(&account, "agent_id", since).push(TOP_100).all().await?,
        by_key: spending(&account, "key_id", since).push(TOP_100).all().await?,
    })
}
