//! Keys that a key makes. The gate also bounds each by its maker on every later call.

use super::key;
use super::new_key::NewKey;
use super::owner::owner_for_new_key;
use crate::auth::{AccountHandle, ExtraRequirement, KeyKind, Limits, Requirement, Scope, ScopeSet};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::KeyId;
use crate::store::Transaction;

/// Scopes that were asked for must all be the maker's to give. Of the defaults, the key gets those that are.
pub fn bounded_by_parent(account: &AccountHandle, new: NewKey, has_own_scopes: bool) -> Result<NewKey> {
    let (parent, wanted) = (account.caller(), new.settings.scopes.0.scopes(KeyKind::Agent));
    if has_own_scopes {
        let demand = |scope: Scope| ExtraRequirement {
            requirement: Requirement::Scope(scope.for_account()),
            cause: "Minting a key with these `scopes`",
        };
        parent.check(&wanted.iter().map(demand).collect::<Vec<_>>())?;
    }
    let limits = parent.limits();
    let scopes = ScopeSet::matching(|scope| wanted.contains(scope) && limits.scopes.contains(scope.for_account()));
    let refused = |field| {
        ErrorCode::Forbidden.with_message(format!(
            "A minted key stays within its maker, and none of its `{field}` would. Name some that do."
        ))
    };
    Ok(NewKey {
        settings: new.settings.within(&limits, scopes).map_err(refused)?,
        minted_by: parent.actor().key_id(),
        ..new
    })
}

/// What each live key that `maker` made may do right now.
pub async fn limits_of_minted(account: &AccountHandle, parent: KeyId) -> Result<Vec<(KeyId, Limits)>> {
    let query = account.sql(
        "SELECT id FROM api_keys WHERE organization_id = $1 AND minted_by = $2 AND revoked_at IS NULL ORDER BY id",
    );
    let mut all = Vec::new();
    for (id,) in query.bind(parent).all().await? {
        all.push((id, account.limits_of(id).await?));
    }
    Ok(all)
}

/// Makes the caller answerable for minted keys. Each keeps its maker's limits as its own, so none gains a right.
pub async fn take_over(
    account: &AccountHandle,
    transaction: &mut Transaction,
    minted: Vec<(KeyId, Limits)>,
) -> Result<()> {
    for (id, limits) in minted {
        let settings = key::lock(account, transaction, id).await?.row.settings;
        let own = settings.scopes.0.scopes(KeyKind::Agent);
        // One that could do nothing any more stays with its maker, and is revoked with it.
        if let Ok(settings) =
            settings.within(&limits, ScopeSet::matching(|scope| own.contains(scope) && limits.scopes.contains(scope)))
        {
            settings.save(account, transaction, id).await?;
            let query = account.sql(
                "UPDATE api_keys SET minted_by = NULL, answerable_user_id = $3 WHERE organization_id = $1 AND id = $2",
            );
            query.bind(id).bind(owner_for_new_key(account, transaction).await?).execute(transaction).await?;
        }
    }
    Ok(())
}
