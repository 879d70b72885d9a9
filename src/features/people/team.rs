//! Changing someone's role, and removing them.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::MANAGES_TEAM;
use super::member::{self, Member, MemberStatus, requirements_for};
use crate::auth::{AccountHandle, Effect, ExtraRequirement, Input, OperationSpec, Role};
use crate::features::{keys, webhooks};
use crate::operation::{Deleted, Operation, Route};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::UserId;
use crate::primitives::time::Time;
use crate::store::Transaction;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewRole {
    /// The person's id.
    user_id: UserId,
    /// What they may do. A viewer's keys are read-only.
    role: Role,
}

impl Input<AccountHandle> for NewRole {
    fn extra_requirements(&self) -> Vec<ExtraRequirement> {
        requirements_for(self.role)
    }
}

pub static UPDATE_MEMBER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "team.update",
        title: "Change a role",
        description: "Changes a person's role. It applies to them and to their keys, starting with the next request.",
        requirement: MANAGES_TEAM,
        effect: Effect::Destructive,
    };
    Operation::new(spec, update).route(Route::ok("PATCH /v1/team/{userId}"))
});

async fn update(account: AccountHandle, NewRole { user_id, role }: NewRole) -> Result<Member> {
    let mut transaction = begin_change(&account, user_id, Some(role)).await?;
    // A role change cancels a pending invitation: the inviter has seen its token, and could use it to gain the role.
    let query = account.sql("UPDATE users SET role = $3, invite_hash = CASE WHEN role = $3 THEN invite_hash END, updated_at = $4 WHERE organization_id = $1 AND id = $2");
    query.bind(user_id).bind(role).bind(Time::now()).execute(&mut transaction).await?;
    let member = member::select(&account, user_id).within(&mut transaction).one_or_not_found("person").await?;
    account.commit(transaction, user_id).await?;
    Ok(member)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Removal {
    /// The person's id.
    user_id: UserId,
    /// The person who takes over their keys and webhooks. Without this, the keys are revoked and the webhooks stop.
    transfer_to: Option<UserId>,
}

impl Input<AccountHandle> for Removal {}

pub static REMOVE_MEMBER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "team.remove",
        title: "Remove a person",
        description: "Removes a person, invalidates their tokens, and ends or transfers their keys and webhooks.",
        requirement: MANAGES_TEAM,
        effect: Effect::Destructive,
    };
    Operation::new(spec, remove).route(Route::no_content("DELETE /v1/team/{userId}"))
});

async fn remove(account: AccountHandle, Removal { user_id, transfer_to }: Removal) -> Result<Deleted> {
    let mut transaction = begin_change(&account, user_id, None).await?;
    match transfer_to {
        None => keys::revoke_keys_owned_by(&account, &mut transaction, user_id).await?,
        Some(new_owner) => {
            let new_owner: Member = member::select(&account, new_owner)
                .within(&mut transaction)
                .one_or_not_found("person (`transferTo`)")
                .await?;
            if new_owner.id == user_id || new_owner.status != MemberStatus::Active {
                return Err(Error::invalid("transferTo", "must be another person, who has accepted their invitation"));
            }
            keys::transfer_keys(&account, &mut transaction, user_id, new_owner.id).await?;
            webhooks::transfer_webhooks(&account, &mut transaction, user_id, new_owner.id).await?;
        }
    }
    account
        .sql("DELETE FROM users WHERE organization_id = $1 AND id = $2")
        .bind(user_id)
        .execute(&mut transaction)
        .await?;
    account.announce_lost_subscribers(&mut transaction).await?;
    account.commit(transaction, user_id).await?;
    Ok(Deleted::new(user_id))
}

/// Begins a transaction, and checks that person `id` may be given `new_role`, or be removed if that is `None`.
async fn begin_change(account: &AccountHandle, id: UserId, new_role: Option<Role>) -> Result<Transaction> {
    let mut transaction = account.begin().await?;
    // Lock the organization to serialize team changes. Otherwise two owners could each remove the other.
    account.sql("SELECT id FROM organizations WHERE id = $1").for_no_key_update(&mut transaction).exists().await?;
    let member: Member = member::select(account, id).for_update(&mut transaction).one_or_not_found("person").await?;
    account.caller().check(&requirements_for(member.role))?;
    if new_role < Some(member.role) {
        let other_owner = account.sql("SELECT id FROM users WHERE organization_id = $1 AND id <> $2 AND role = 'owner' AND password_hash IS NOT NULL");
        if member.role == Role::Owner && !other_owner.bind(id).within(&mut transaction).exists().await? {
            return Err(ErrorCode::Conflict.with_message("This is the last owner. Make someone else an owner first."));
        }
        // Cancel the invitations that this person sent. They have seen the tokens, and could regain access with one.
        let query = account.sql("UPDATE users SET invite_hash = NULL WHERE organization_id = $1 AND invited_by = $2 AND invite_hash IS NOT NULL");
        query.bind(id).execute(&mut transaction).await?;
    }
    Ok(transaction)
}
