//! Turning a signup into an agent, its inbox and its key.

use super::signup::{ClaimStatus, SELECT, Signup};
use crate::auth::{AccountHandle, Effect, KeyKind, OperationSpec, ScopePatterns};
use crate::features::agents::{self, Config};
use crate::features::inboxes;
use crate::features::keys::{self, NewKey};
use crate::primitives::error::{ErrorCode, OrInternal, Result};
use crate::primitives::id::{SignupId, WorkspaceId};
use crate::primitives::time::Time;
use crate::store::{Json, Transaction};

pub const APPROVE: OperationSpec = OperationSpec::for_admins(
    "signup.approve",
    "Approve a signup",
    "Creates the agent and its inbox. Its key gets the default scopes, and can send messages and read contacts and notes. You become the key's owner.",
    Effect::Write,
);

pub async fn claim(account: &AccountHandle, id: SignupId, workspace_id: Option<WorkspaceId>) -> Result<Signup> {
    let workspace_id = account.workspace(workspace_id).await?;
    let mut transaction = account.begin().await?;
    let signup = decide(account, &mut transaction, id, ClaimStatus::Claimed).await?;
    let query = account.sql("SELECT id FROM organizations WHERE id = $1 AND allow_agent_signup");
    if !query.within(&mut transaction).exists().await? {
        return Err(ErrorCode::Forbidden
            .with_message("The organization no longer accepts signups. An admin can set `allowAgentSignup`."));
    }
    let agent = account.new_agent_with(signup.agent_id);
    agents::insert(&agent, &mut transaction, Config::named(&signup.display_name, workspace_id)).await?;
    inboxes::reserve(&agent, &mut transaction, &signup.email_address).await?;

    let mut key = NewKey { id: signup.key_id, ..NewKey::named(&signup.display_name, Some(signup.agent_id)) };
    key.settings.scopes = Json(ScopePatterns::of_identity());
    let hash = signup.hidden.secret_hash.parse().or_internal()?;
    keys::insert(account, &mut transaction, key, Some(hash), Some((KeyKind::Agent.prefix(), &signup.hidden.last4)))
        .await?;
    account.commit(transaction, id).await?;
    Ok(signup)
}

/// Marks a pending signup as claimed or rejected. A claimed signup no longer expires.
pub async fn decide(
    account: &AccountHandle,
    transaction: &mut Transaction,
    id: SignupId,
    new_status: ClaimStatus,
) -> Result<Signup> {
    let signup: Signup =
        account.sql(SELECT).and("id =", Some(id)).for_no_key_update(transaction).one_or_not_found("signup").await?;
    // A withdrawn signup can still be rejected, because until then it counts against its email address's limit.
    if (signup.claim_status, new_status) != (ClaimStatus::Unclaimed, ClaimStatus::Rejected) {
        signup.check_pending()?;
    }
    account
        .sql("UPDATE signups SET claim_status = $3, expires_at = $4, updated_at = $5 WHERE organization_id = $1 AND id = $2 RETURNING *")
        .bind(id)
        .bind(new_status)
        .bind(signup.expires_at.filter(|_| new_status != ClaimStatus::Claimed))
        .bind(Time::now())
        .within(transaction)
        .one_or_not_found("signup")
        .await
}
