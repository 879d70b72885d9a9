use std::collections::BTreeSet;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::auth::{AccountHandle, Effect, Input, OperationSpec, Requirement, Role};
use crate::features::conversations;
use crate::operation::{Operation, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, ApprovalId};
use crate::primitives::time::Time;
use crate::services::approvals::{self, Approval, ApprovalStatus, CURRENT_STATUS};
use crate::store::pagination::{Page, Paging};

/// An approval can hold the arguments of any call, so no scope covers it.
const MAY_READ: Requirement = Requirement::Person(Role::Viewer);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Filter {
    #[serde(flatten)]
    paging: Paging,
    /// Only approvals in this state.
    status: Option<ApprovalStatus>,
    /// Only approvals about this agent.
    agent_id: Option<AgentId>,
}

impl Input<AccountHandle> for Filter {}

pub static LIST_APPROVALS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "approval.list",
        title: "List approvals",
        description: "Lists requests for approval, newest first.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, list).route(Route::ok("GET /v1/approvals"))
});

async fn list(account: AccountHandle, filter: Filter) -> Result<Page<Approval>> {
    let query = account.sql(approvals::select(true)).bind(Time::now()).and("agent_id =", filter.agent_id);
    // Also comparing the stored column lets the database use the index of pending approvals.
    let query = query.push(if filter.status == Some(ApprovalStatus::Pending) {
        " AND approvals.status = 'pending'"
    } else {
        ""
    });
    let query = query.and(&format!("{CURRENT_STATUS} ="), filter.status);
    let Page { data, next_cursor } = filter.paging.read::<Approval>(query, account.organization_id()).await?;
    let mut hidden = BTreeSet::new();
    for agent_id in data.iter().map(|approval| approval.agent_id).collect::<BTreeSet<_>>() {
        if !may_see(&account, agent_id).await? {
            hidden.insert(agent_id);
        }
    }
    let visible = data.into_iter().filter(|approval| !hidden.contains(&approval.agent_id));
    Ok(Page { data: visible.map(|approval| approval.with_url(&account.services().settings)).collect(), next_cursor })
}

/// An approval about an agent can quote that agent's conversations, so the policies on those apply too.
async fn may_see(account: &AccountHandle, agent_id: Option<AgentId>) -> Result<bool> {
    match agent_id {
        Some(agent_id) => conversations::may_read(account, agent_id).await,
        None => Ok(true),
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct ApprovalParams {
    /// The approval's id.
    pub approval_id: ApprovalId,
}

impl Input<AccountHandle> for ApprovalParams {}

pub static GET_APPROVAL: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "approval.read",
        title: "Read an approval",
        description: "Returns who asks, the exact arguments, the cost and any decision.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, |account: AccountHandle, params: ApprovalParams| async move {
        load(&account, params.approval_id).await
    })
    .route(Route::ok("GET /v1/approvals/{approvalId}"))
});

pub(super) async fn load(account: &AccountHandle, id: ApprovalId) -> Result<Approval> {
    let query = account.sql(approvals::select(false)).bind(Time::now()).and("id =", Some(id));
    let approval: Approval = query.one_or_not_found("approval").await?;
    match may_see(account, approval.agent_id).await? {
        true => Ok(approval.with_url(&account.services().settings)),
        false => Err(ErrorCode::PolicyDenied
            .with_message("This request can quote conversations that a policy does not let this caller read.")),
    }
}

pub async fn count_pending(account: &AccountHandle) -> Result<i64> {
    let query = account.sql(format!(
        "SELECT agent_id, COUNT(*) FROM approvals WHERE organization_id = $1 AND status = 'pending' AND {CURRENT_STATUS} = 'pending'
         GROUP BY agent_id"
    ));
    let mut visible = 0;
    for (agent_id, count) in query.bind(Time::now()).all::<(Option<AgentId>, i64)>().await? {
        // Every console page shows this count, so a policy that fails must not fail it.
        visible += if may_see(account, agent_id).await.unwrap_or(false) { count } else { 0 };
    }
    Ok(visible)
}
