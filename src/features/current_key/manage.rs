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
enum CurrentKey {
    #[serde(rename_all = "camelCase")]
    Key {
        #[serde(flatten)]
        key: Box<ApiKey>,
        /// The credits left under the key's own cap and its parent's cap. Null means no cap.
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

async fn read(current: CurrentKeyHandle, _: NoInput) -> Result<CurrentKey> {
    if current.caller().is_unclaimed() {
        return signups::describe(&current).await.map(CurrentKey::Unclaimed);
    }
    let mut key: ApiKey = current.sql(SELECT).push(" AND id = $2").one_or_not_found("key").await?;
    let parent =
        current.sql(SELECT).push(" AND id = (SELECT minted_by FROM api_keys WHERE id = $2)").optional().await?;
    let remaining_credits = parent.iter().chain([&key]).filter_map(ApiKey::remaining_credits).min();
    // The key can use fewer scopes than it was granted if its owner was demoted or its parent was narrowed.
    let (usable, granted) = (current.caller().limits().scopes, &mut key.row.settings.scopes.0);
    if granted.scopes(key.key_type) != usable {
        *granted = ScopePatterns::exactly(usable);
    }
    Ok(CurrentKey::Key { key: Box::new(key), remaining_credits })
}

pub static REVOKE_CURRENT_KEY: LazyLock<Operation<CurrentKeyHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "api_key.self.revoke",
        title: "Revoke this key",
        description: "Revokes the calling key and the keys that it minted, permanently. It needs the current secret.",
        requirement: Requirement::AnyKey,
        effect: Effect::Destructive,
    };
    Operation::new(spec, revoke)
});

async fn revoke(current: CurrentKeyHandle, _: NoInput) -> Result<CurrentKey> {
    if current.caller().is_unclaimed() {
        return signups::withdraw(&current).await.map(CurrentKey::Unclaimed);
    }
    let select = || current.sql(SELECT).push(" AND id = $2");
    let mut transaction = current.begin().await?;
    let key: ApiKey = select().for_no_key_update(&mut transaction).one_or_not_found("key").await?;
    check_revocable(&key)?;
    if !current.is_acting_on_itself(&mut transaction, current.id()).await? {
        return Err(ErrorCode::Forbidden
            .with_message("A workload's token cannot revoke the rule that it matches. Ask an admin."));
    }
    revoke_calling_key(&current, &mut transaction, REVOKED_ITSELF).await?;
    let key = Box::new(select().within(&mut transaction).one_or_not_found("key").await?);
    current.commit(transaction, current.id()).await?;
    Ok(CurrentKey::Key { key, remaining_credits: Some(0) })
}
