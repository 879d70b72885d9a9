//! Listing, approving and rejecting signups, for admins.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::claim::{APPROVE, claim, decide};
use super::signup::{ClaimStatus, SELECT, Signup};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::{SignupId, WorkspaceId};
use crate::store::pagination::{Page, Paging};

pub static LIST_SIGNUPS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let description = "Lists the agents that have asked for an identity, newest first, with their codes.";
    Operation::new(OperationSpec::for_admins("signup.list", "List signups", description, Effect::Read), list)
        .route(Route::ok("GET /v1/agent_signups"))
});

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Signup>> {
    let mut page: Page<Signup> = paging.read(account.sql(SELECT), account.organization_id()).await?;
    for signup in &mut page.data {
        signup.verification_code = signup.code(&account.services().vault)?;
    }
    Ok(page)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct SignupParams {
    /// The signup's id.
    signup_id: SignupId,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Approval {
    #[serde(flatten)]
    params: SignupParams,
    /// The workspace for the new agent; the oldest by default.
    workspace_id: Option<WorkspaceId>,
}

impl Input<AccountHandle> for SignupParams {}
impl Input<AccountHandle> for Approval {}

pub static APPROVE_SIGNUP: LazyLock<Operation<AccountHandle>> =
    LazyLock::new(|| Operation::new(APPROVE, approve).route(Route::ok("POST /v1/agent_signups/{signupId}/approve")));

async fn approve(account: AccountHandle, approval: Approval) -> Result<Signup> {
    claim(&account, approval.params.signup_id, approval.workspace_id).await
}

pub static REJECT_SIGNUP: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let description = "Rejects the signup permanently. Its key can never be claimed.";
    Operation::new(
        OperationSpec::for_admins("signup.reject", "Reject a signup", description, Effect::Destructive),
        reject,
    )
    .route(Route::ok("POST /v1/agent_signups/{signupId}/reject"))
});

async fn reject(account: AccountHandle, SignupParams { signup_id }: SignupParams) -> Result<Signup> {
    let mut transaction = account.begin().await?;
    let signup = decide(&account, &mut transaction, signup_id, ClaimStatus::Rejected).await?;
    account.commit(transaction, signup_id).await?;
    Ok(signup)
}
