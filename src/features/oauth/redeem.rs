//! What a client does with its grant: use up a code or a refresh token, or give the grant back.
//!
//! Both are `auth.` actions, which no policy can stop: one that did would keep a stolen grant alive. So would a
//! rate limit that the thief uses up, so only issuing new tokens counts against that.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{Effect, Input, NoInput, OwnKey, Requirement, Rule};
use crate::features::keys;
use crate::operation::Operation;
use crate::primitives::error::Code;

pub const USE_TICKET: Rule = Rule {
    action: "auth.oauth.token",
    title: "Use a code or a refresh token",
    description: "Each works once. A second use means that two parties hold it, and ends the grant.",
    requirement: Requirement::AnyKey,
    effect: Effect::Write,
};

pub const END_GRANT: Rule = Rule {
    action: "auth.oauth.revoke",
    title: "Give a grant back",
    description: "Revokes the grant's key for good.",
    requirement: Requirement::AnyKey,
    effect: Effect::Destructive,
};

#[derive(Deserialize, JsonSchema)]
struct Turn {
    turn: i64,
}

impl Input<OwnKey> for Turn {}

#[derive(Serialize, JsonSchema)]
struct Standing {
    /// What the grant allows now.
    scope: String,
}

pub fn use_ticket() -> Operation<OwnKey> {
    Operation::new(USE_TICKET, |own: OwnKey, Turn { turn }| async move {
        let mut transaction = own.begin().await?;
        // The key is locked before its meter, as everywhere else.
        own.sql(keys::SELECT).push(" AND id = $2").locking(&mut transaction).found::<()>("key").await?;
        let query = own
            .sql("UPDATE key_meters SET tickets_used = $3 + 1 WHERE organization_id = $1 AND key_id = $2 AND tickets_used = $3");
        let is_first_use = query.bind(turn).run(&mut transaction).await? == 1;
        if is_first_use {
            own.check_rate()?;
        } else {
            let cause = "was revoked, because a code or refresh token of its was used twice";
            keys::revoke_calling_key(&own, &mut transaction, cause).await?;
        }
        own.commit(transaction, own.id()).await?;
        match is_first_use {
            true => Ok(Standing { scope: own.caller().limits().scopes.to_string() }),
            false => Err(Code::Unauthorized.because("This was used before, so the grant has ended. Connect again.")),
        }
    })
}

pub fn end_grant() -> Operation<OwnKey> {
    Operation::new(END_GRANT, |own: OwnKey, _: NoInput| async move {
        let mut transaction = own.begin().await?;
        keys::revoke_calling_key(&own, &mut transaction, "was given back by its client").await?;
        own.commit(transaction, own.id()).await?;
        Ok(Standing { scope: String::new() })
    })
}
