//! Approving and denying.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{ApprovalParams, GET_APPROVAL, load};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec, Requirement, Role};
use crate::features::runs;
use crate::operation::{Operation, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::DESCRIPTION_CHARS;
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;
use crate::services::approvals::{Approval, ApprovalStatus, CURRENT_STATUS};

#[derive(Deserialize, JsonSchema)]
struct Decision {
    #[serde(flatten)]
    params: ApprovalParams,
    /// The reason. The note of a denial goes to the model or the key that asked.
    #[schemars(length(max = DESCRIPTION_CHARS))]
    note: Option<String>,
}

impl Input<AccountHandle> for Decision {}

const APPROVE_SPEC: OperationSpec = OperationSpec {
    action: "approval.approve",
    title: "Approve a call",
    description: "Lets the call be made once. A run that waits for it goes on in the background.",
    requirement: Requirement::Person(Role::Member),
    effect: Effect::Destructive,
};

pub static APPROVE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(APPROVE_SPEC, |account, decision| decide(account, decision, ApprovalStatus::Approved))
        .route(Route::ok("POST /v1/approvals/{approvalId}/approve"))
        .full_result_needs(GET_APPROVAL.spec.requirement, &GET_APPROVAL)
});

pub static DENY: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "approval.deny",
        title: "Deny a call",
        description: "Refuses the call. A run that waits for it goes on in the background, and its model is told.",
        ..APPROVE_SPEC
    };
    Operation::new(spec, |account, decision| decide(account, decision, ApprovalStatus::Denied))
        .route(Route::ok("POST /v1/approvals/{approvalId}/deny"))
        .full_result_needs(GET_APPROVAL.spec.requirement, &GET_APPROVAL)
});

async fn decide(account: AccountHandle, decision: Decision, status: ApprovalStatus) -> Result<Approval> {
    let Approval { id, agent_id, run_id, .. } = load(&account, decision.params.approval_id).await?;
    let agent = match agent_id {
        Some(agent_id) => Some(account.agent(agent_id).await?),
        None => None,
    };
    let mut transaction = match &agent {
        Some(agent) => agent.begin().await?,
        None => account.begin().await?,
    };
    // Of several decisions at once, only the first finds the row pending.
    let query = account.sql(format!(
        "UPDATE approvals SET status = $4, note = $5, decided_by = $6, decided_at = $2
         WHERE organization_id = $1 AND id = $3 AND {CURRENT_STATUS} = 'pending'"
    ));
    let query =
        query.bind(Time::now()).bind(id).bind(status).bind(decision.note.and_then(non_blank)).bind(account.person()?);
    if query.execute(&mut transaction).await? == 0 {
        drop(transaction);
        let status = load(&account, id).await?.status;
        return Err(
            ErrorCode::Conflict.with_message(format!("This request is already {status}, so nothing was changed."))
        );
    }
    if let Some((agent, run_id)) = agent.as_ref().zip(run_id) {
        runs::resume(agent, &mut transaction, run_id, id).await?;
    }
    account.commit(transaction, id).await?;
    load(&account, id).await
}
