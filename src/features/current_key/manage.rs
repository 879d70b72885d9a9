use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::{CurrentKeyHandle, Effect, NoInput, OperationSpec, Requirement, ScopePatterns};
use crate::features::keys::{ApiKey, REVOKED_ITSELF, SELECT, check_revocable, revoke_calling_key};
use crate::features::signups::{self, UnclaimedKey};
use crate::operation::Operation;
use crate::primitives::error::{ErrorCode, Result};

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum Described {
    #[serde(rename_all = "camelCase")]
    Key {
        #[serde(flatten)]
        key: Box<ApiKey>,
        /// Under its own cap and its maker's. Null is uncapped.
        remaining_credits: Option<i64>,
    },
    Unclaimed(UnclaimedKey),
}

pub static GET_CURRENT_KEY: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "api_key.self.read",
        title: "Describe this key",
        description: "Returns the calling key, with the scopes that it can use now and the credits that it has left.",
        requirement: Requirement::AnyKey,
        effect: Effect::Read,
    };
    Operation::new(spec, read)
});

async fn read(own: CurrentKeyHandle, _: NoInput) -> Result<Described> {
    if own.caller().is_unclaimed() {
        return signups::describe(&own).await.map(Described::Unclaimed);
    }
    let mut key: ApiKey = own.sql(SELECT).push(" AND id = $2").one_or_not_found("key").await?;
    let parent = own.sql(SELECT).push(" AND id = (SELECT minted_by FROM api_keys WHERE id = $2)").optional().await?;
    let remaining_credits = parent.iter().chain([&key]).filter_map(ApiKey::remaining_credits).min();
    // A demoted person or a narrowed maker leaves less than was granted.
    let (usable, granted) = (own.caller().limits().scopes, &mut key.row.settings.scopes.0);
    if granted.scopes(key.key_type) != usable {
        *granted = ScopePatterns::exactly(usable);
    }
    Ok(Described::Key { key: Box::new(key), remaining_credits })
}

pub static REVOKE_CURRENT_KEY: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "api_key.self.revoke",
        title: "Revoke this key",
        description: "Revokes the calling key for good, and the keys that it minted. It needs the current secret.",
        requirement: Requirement::AnyKey,
        effect: Effect::Destructive,
    };
    Operation::new(spec, revoke)
});

async fn revoke(own: CurrentKeyHandle, _: NoInput) -> Result<Described> {
    if own.caller().is_unclaimed() {
        return signups::withdraw(&own).await.map(Described::Unclaimed);
    }
    let select = || own.sql(SELECT).push(" AND id = $2");
    let mut transaction = own.begin().await?;
    let key: ApiKey = select().for_no_key_update(&mut transaction).one_or_not_found("key").await?;
    check_revocable(&key)?;
    if !own.is_acting_on_itself(&mut transaction, own.id()).await? {
        return Err(ErrorCode::Forbidden
            .with_message("A workload's token cannot revoke the rule that admits it. Ask an admin."));
    }
    revoke_calling_key(&own, &mut transaction, REVOKED_ITSELF).await?;
    let key = Box::new(select().within(&mut transaction).one_or_not_found("key").await?);
    own.commit(transaction, own.id()).await?;
    Ok(Described::Key { key, remaining_credits: Some(0) })
}
