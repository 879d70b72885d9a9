//! A client's operations on its own grant: redeeming a code or a refresh token, and revoking the grant.
//!
//! Both can revoke a stolen grant, so nothing may block them. They are `auth.` actions, which policies cannot deny.
//! Only issuing new tokens counts against the rate limit, because a thief could exhaust that limit.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{CurrentKeyHandle, Effect, Input, NoInput, OperationSpec, Requirement};
use crate::features::keys;
use crate::operation::Operation;
use crate::primitives::error::ErrorCode;

const REDEEM_TOKEN: OperationSpec = OperationSpec {
    action: "auth.oauth.token",
    title: "Use a code or a refresh token",
    description: "Each works once. A second use means that two parties hold it, and revokes the grant.",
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

pub static REDEEM_OAUTH_TOKEN: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    Operation::new(REDEEM_TOKEN, |current: CurrentKeyHandle, Redemption { generation }| async move {
        let mut transaction = current.begin().await?;
        // Lock the key before its meter. All code uses this order, to avoid deadlocks.
        current
            .sql(keys::SELECT)
            .push(" AND id = $2")
            .for_no_key_update(&mut transaction)
            .one_or_not_found::<()>("key")
            .await?;
        let query = current
            .sql("UPDATE key_meters SET tickets_used = $3 + 1 WHERE organization_id = $1 AND key_id = $2 AND tickets_used = $3");
        let is_first_use = query.bind(generation).execute(&mut transaction).await? == 1;
        if is_first_use {
            current.check_rate()?;
        } else {
            let cause = "was revoked because one of its codes or refresh tokens was used twice";
            keys::revoke_calling_key(&current, &mut transaction, cause).await?;
        }
        current.commit(transaction, current.id()).await?;
        match is_first_use {
            true => Ok(GrantedScope { scope: current.caller().limits().scopes.to_string() }),
            false => Err(ErrorCode::Unauthorized
                .with_message("This code or token was used before, so the grant has been revoked. Connect again.")),
        }
    })
});

pub static REVOKE_OAUTH_GRANT: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    Operation::new(REVOKE_GRANT, |current: CurrentKeyHandle, _: NoInput| async move {
        let mut transaction = current.begin().await?;
        keys::revoke_calling_key(&current, &mut transaction, "was revoked by its OAuth client").await?;
        current.commit(transaction, current.id()).await?;
        Ok(GrantedScope { scope: String::new() })
    })
});
