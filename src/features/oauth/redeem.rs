//! A client's operations on its own grant: redeeming a code or a refresh token, and revoking the grant.
//!
//! Both can revoke a stolen grant, so nothing may block them. They are `auth.` actions, which policies cannot deny.
//! Only issuing new tokens counts against the rate limit, because a thief could exhaust that limit.

use std::sync::LazyLock;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{CurrentKeyHandle, Effect, Input, NoInput, OperationSpec, Requirement};
use crate::features::keys;
use crate::operation::Operation;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::time::Time;

/// How long the previous refresh token still works. A client with several calls in progress refreshes once for each.
const REFRESH_GRACE: Duration = Duration::from_secs(60);
/// A refresh this soon after another waits. Requests with the previous token may still be on their way, and would find it
/// two generations old.
const MIN_REFRESH_INTERVAL: Duration = Duration::from_secs(1);

const REDEEM_TOKEN: OperationSpec = OperationSpec {
    action: "auth.oauth.token",
    title: "Use a code or a refresh token",
    description: "Each works once, or a refresh token for a minute. A later use means that two parties hold it, and revokes the grant.",
    requirement: Requirement::AnyKey,
    effect: Effect::Write,
};

const REVOKE_GRANT: OperationSpec = OperationSpec {
    action: "auth.oauth.revoke",
    title: "Revoke a grant",
    description: "Revokes the grant's key permanently.",
    requirement: Requirement::AnyKey,
    effect: Effect::Destructive,
};

#[derive(Deserialize, JsonSchema)]
struct Redemption {
    #[serde(rename = "turn")]
    generation: i64,
}

impl Input<CurrentKeyHandle> for Redemption {}

#[derive(Serialize, JsonSchema)]
struct GrantedScope {
    /// The scopes that the grant currently allows.
    scope: String,
}

pub static REDEEM_OAUTH_TOKEN: LazyLock<Operation<CurrentKeyHandle>> =
    LazyLock::new(|| Operation::new(REDEEM_TOKEN, redeem));

#[derive(sqlx::FromRow)]
struct Progress {
    /// How many codes and refresh tokens have been used, which is the generation of the current one.
    #[sqlx(rename = "tickets_used")]
    generation: i64,
    refreshed_at: Option<Time>,
}

async fn redeem(current: CurrentKeyHandle, Redemption { generation }: Redemption) -> Result<GrantedScope> {
    let select = || current.sql(keys::SELECT).push(" AND id = $2");
    let before: Progress = select().one_or_not_found("key").await?;
    if let Some(at) = before.refreshed_at.filter(|_| before.generation == generation) {
        tokio::time::sleep(Time::now().until(at + MIN_REFRESH_INTERVAL).min(MIN_REFRESH_INTERVAL)).await;
    }
    let mut transaction = current.begin().await?;
    // Locks the key and then its meter. All code uses this order, to avoid deadlocks.
    let progress: Progress = select().for_no_key_update(&mut transaction).one_or_not_found("key").await?;
    let is_first_use = generation == progress.generation;
    let is_in_grace = generation + 1 == progress.generation
        && progress.refreshed_at.is_some_and(|at| Time::now() < at + REFRESH_GRACE);
    if !is_first_use && !is_in_grace {
        let cause = "was revoked because one of its codes or refresh tokens was used twice";
        keys::revoke_calling_key(&current, &mut transaction, cause).await?;
        current.commit(transaction, current.id()).await?;
        return Err(ErrorCode::Unauthorized
            .with_message("This code or token was used before, so the grant has been revoked. Connect again."));
    }
    current.check_rate()?;
    if is_first_use {
        let query = current.sql(
            "UPDATE key_meters SET tickets_used = $3 + 1, refreshed_at = $4 WHERE organization_id = $1 AND key_id = $2",
        );
        // Generation 0 is the authorization code, which has no grace period.
        query.bind(generation).bind((generation > 0).then(Time::now)).execute(&mut transaction).await?;
    }
    current.commit(transaction, current.id()).await?;
    Ok(GrantedScope { scope: current.caller().limits().scopes.to_string() })
}

pub static REVOKE_OAUTH_GRANT: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    Operation::new(REVOKE_GRANT, |current: CurrentKeyHandle, _: NoInput| async move {
        let mut transaction = current.begin().await?;
        keys::revoke_calling_key(&current, &mut transaction, "was revoked by its OAuth client").await?;
        current.commit(transaction, current.id()).await?;
        Ok(GrantedScope { scope: String::new() })
    })
});
