//! What an agent can do with the key from its signup.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::claim::{APPROVE, claim};
use super::code;
use super::signup::{ClaimStatus, Signup};
use crate::auth::{CurrentKeyHandle, Effect, Input, KeyKind, NoInput, OperationSpec, Requirement};
use crate::features::keys::KeyStatus;
use crate::operation::Operation;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, KeyId, OrganizationId};
use crate::primitives::time::Time;
use crate::store::Query;

fn select(current: &CurrentKeyHandle) -> Query<'_> {
    current.signups().sql("SELECT * FROM signups WHERE key_id = $1").bind(current.id())
}

async fn fetch_signup(query: Query<'_>) -> Result<Signup> {
    query.optional().await?.ok_or_else(|| ErrorCode::NotFound.with_message("This key did not come from a signup."))
}

const fn spec(action: &'static str, title: &'static str, description: &'static str, effect: Effect) -> OperationSpec {
    OperationSpec { action, title, description, requirement: Requirement::AnyKey, effect }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Progress {
    claim_status: ClaimStatus,
    /// A placeholder id until the signup is claimed.
    organization_id: OrganizationId,
    message: &'static str,
}

impl Progress {
    fn claimed(organization_id: OrganizationId) -> Self {
        let message = "The agent is claimed, and its key works. For mail, an admin must still connect an inbox.";
        Self { claim_status: ClaimStatus::Claimed, organization_id, message }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Verification {
    /// The six digits that the admin was given.
    verification_code: String,
}

impl Input<CurrentKeyHandle> for Verification {}

pub static VERIFY_SIGNUP: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let description = "Claims the identity with the admin's code, which is valid for 48 hours and five tries.";
    Operation::new(spec("signup.verify", "Verify a signup", description, Effect::Write), verify)
});

async fn verify(current: CurrentKeyHandle, verification: Verification) -> Result<Progress> {
    let signups = current.signups();
    let mut transaction = signups.begin().await?;
    let signup = fetch_signup(select(&current).for_no_key_update(&mut transaction)).await?;
    if let (ClaimStatus::Claimed, Some(organization_id)) = (signup.claim_status, signup.hidden.organization_id) {
        return Ok(Progress::claimed(organization_id));
    }
    signup.check_pending()?;
    let submitted = verification.verification_code.replace(|c: char| c.is_whitespace() || c == '-', "");
    if submitted.len() != 6 || !submitted.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Error::invalid(
            "verificationCode",
            "must be six digits, as text so that it keeps its leading zeros",
        ));
    }
    let Some(code) = signup.code(&current.services().vault)? else {
        return Err(ErrorCode::RateLimited
            .with_message("The code is locked after five tries. Ask for a new code, or for an admin's approval."));
    };
    match (signup.hidden.organization_id, signup.hidden.user_id) {
        (Some(organization_id), Some(admin)) if submitted == code => {
            drop(transaction);
            let refused = |error: Error| match error.code.is_denial() {
                true => ErrorCode::Forbidden
                    .with_message("That person may not approve an agent now. Another admin can approve it."),
                false => error,
            };
            claim(&signups.approved_by(organization_id, admin, &APPROVE).await.map_err(refused)?, signup.id, None)
                .await?;
            Ok(Progress::claimed(organization_id))
        }
        _ => {
            let query = signups.sql("UPDATE signups SET wrong_tries = wrong_tries + 1 WHERE id = $1");
            query.bind(signup.id).execute(&mut transaction).await?;
            signups.commit(transaction).await?;
            let left = code::MAX_TRIES - signup.hidden.wrong_tries - 1;
            Err(Error::invalid("verificationCode", format!("is wrong. Tries left: {left}")))
        }
    }
}

pub static RESEND_SIGNUP_CODE: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let description = "Gives the admin a new code, and invalidates the old one. Three times at most.";
    Operation::new(spec("signup.resend", "Ask for a new code", description, Effect::Write), resend)
});

async fn resend(current: CurrentKeyHandle, _: NoInput) -> Result<Progress> {
    let signups = current.signups();
    let mut transaction = signups.begin().await?;
    let signup = fetch_signup(select(&current).for_no_key_update(&mut transaction)).await?;
    signup.check_pending()?;
    if signup.hidden.codes_issued >= code::MAX_PER_SIGNUP {
        return Err(ErrorCode::RateLimited
            .with_message("This signup has used all of its codes. An admin can still approve it."));
    }
    let now = Time::now();
    signups
        .sql("UPDATE signups SET sealed_code = $2, codes_issued = codes_issued + 1, wrong_tries = 0, expires_at = $3, updated_at = $4 WHERE id = $1")
        .bind(signup.id)
        .bind(code::generate_sealed(&current.services().vault, signup.id)?)
        .bind(now + code::LIFETIME)
        .bind(now)
        .execute(&mut transaction)
        .await?;
    code::announce(&signups, &mut transaction, signup.hidden.organization_id, signup.id).await?;
    signups.commit(transaction).await?;
    Ok(Progress {
        claim_status: ClaimStatus::Unclaimed,
        organization_id: current.caller().organization_id(),
        message: "If that email address belongs to an admin, they now have a new code. The old code no longer works.",
    })
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct SignupStatus {
    claim_status: ClaimStatus,
    human_email: String,
    /// Whether an admin has connected one of the agent's inboxes.
    can_receive: bool,
}

pub static GET_SIGNUP_STATUS: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let description = "Says whether the agent has been claimed or rejected.";
    Operation::new(spec("signup.status", "Read a signup's status", description, Effect::Read), status)
});

async fn status(current: CurrentKeyHandle, _: NoInput) -> Result<SignupStatus> {
    let Signup { claim_status, human_email, .. } = fetch_signup(select(&current)).await?;
    let connected = current.sql("SELECT id FROM inboxes WHERE organization_id = $1 AND token_hash IS NOT NULL AND agent_id = (SELECT agent_id FROM api_keys WHERE id = $2)");
    Ok(SignupStatus { claim_status, human_email, can_receive: connected.exists().await? })
}

/// The part of a key's metadata that exists before the signup is claimed.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UnclaimedKey {
    id: KeyId,
    name: String,
    agent_id: AgentId,
    status: KeyStatus,
    key_prefix: &'static str,
    last4: String,
    remaining_credits: i64,
    created_by: Actor,
    created_at: Time,
    updated_at: Time,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
}

impl From<Signup> for UnclaimedKey {
    fn from(signup: Signup) -> Self {
        Self {
            status: if signup.check_pending().is_ok() { KeyStatus::Active } else { KeyStatus::Revoked },
            id: signup.key_id,
            name: signup.display_name,
            agent_id: signup.agent_id,
            key_prefix: KeyKind::Agent.prefix(),
            last4: signup.hidden.last4,
            remaining_credits: 0,
            created_by: Actor::System,
            created_at: signup.created_at,
            updated_at: signup.updated_at,
            expires_at: signup.expires_at,
            revoked_at: signup.revoked_at,
        }
    }
}

pub async fn describe(current: &CurrentKeyHandle) -> Result<UnclaimedKey> {
    fetch_signup(select(current)).await.map(Into::into)
}

pub async fn withdraw(current: &CurrentKeyHandle) -> Result<UnclaimedKey> {
    let signups = current.signups();
    let mut transaction = signups.begin().await?;
    let query = signups.sql("UPDATE signups SET revoked_at = $2, updated_at = $2 WHERE key_id = $1 AND claim_status <> 'agent_claimed' RETURNING *");
    let withdrawn: Option<Signup> =
        query.bind(current.id()).bind(Time::now()).within(&mut transaction).optional().await?;
    signups.commit(transaction).await?;
    withdrawn
        .map(Into::into)
        .ok_or_else(|| ErrorCode::Conflict.with_message("The agent was claimed a moment ago. Send this again."))
}
