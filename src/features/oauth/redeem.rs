//! What a client does with its grant: use up a code or a refresh token, or give the grant back.
//!
//! Both are `auth.` actions, which no policy can stop: one that did would keep a stolen grant alive. So would a
//! rate limit that the thief uses up, so only issuing new tokens counts against that.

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
    description: "Each works once. A second use means that two parties hold it, and ends the grant.",
    requirement: Requirement::AnyKey,
    effect: Effect::Write,
};

const END_GRANT: OperationSpec = OperationSpec {
    action: "auth.oauth.revoke",
    title: "Give a grant back",
    description: "Revokes the grant's key for good.",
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
    /// What the grant allows now.
    scope: String,
}

pub static REDEEM_OAUTH_TOKEN: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    Operation::new(REDEEM_TOKEN, |own: CurrentKeyHandle, Redemption { generation }| async move {
        let mut transaction = own.begin().await?;
        // The key is locked before its meter, as everywhere else.
        own.sql(keys::SELECT)
            .push(" AND id = $2")
            .for_no_key_update(&mut transaction)
            .one_or_not_found::<()>("key")
            .await?;
        let query = own
            .sql("UPDATE key_meters SET tickets_used = $3 + 1 WHERE organization_id = $1 AND key_id = $2 AND tickets_used = $3");
        let is_first_use = query.bind(generation).execute(&mut transaction).await? == 1;
        if is_first_use {
            own.check_rate()?;
        } else {
            let cause = "was revoked, because a code or refresh token of its was used twice";
            keys::revoke_calling_key(&own, &mut transaction, cause).await?;
        }
        own.commit(transaction, own.id()).await?;
        match is_first_use {
            true => Ok(GrantedScope { scope: own.caller().limits().scopes.to_string() }),
            false => {
                Err(ErrorCode::Unauthorized
                    .with_message("This was used before, so the grant has ended. Connect again."))
            }
        }
    })
});

pub static REVOKE_OAUTH_GRANT: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    Operation::new(END_GRANT, |own: CurrentKeyHandle, _: NoInput| async move {
        let mut transaction = own.begin().await?;
        keys::revoke_calling_key(&own, &mut transaction, "was given back by its client").await?;
        own.commit(transaction, own.id()).await?;
        Ok(GrantedScope { scope: String::new() })
    })
});
