//! Keys that a key makes. The gate also bounds each by its maker on every later call.

use super::key;
use super::new_key::{NewKey, answerable_person};
use crate::auth::{AccountHandle, Demand, KeyKind, Limits, Requirement, Scope, ScopeSet};
use crate::primitives::error::{Code, Result};
use crate::primitives::id::KeyId;
use crate::store::Transaction;

/// Scopes that were asked for must all be the maker's to give. Of the defaults, the key gets those that are.
pub fn bounded_by_maker(account: &AccountHandle, new: NewKey, has_own_scopes: bool) -> Result<NewKey> {
    let (maker, wanted) = (account.caller(), new.terms.scopes.0.scopes(KeyKind::Agent));
    if has_own_scopes {
        let demand = |scope: Scope| Demand {
            requirement: Requirement::Scope(scope.for_account()),
            cause: "Minting a key with these `scopes`",
        };
        maker.check(&wanted.iter().map(demand).collect::<Vec<_>>())?;
    }
    let limits = maker.limits();
    let scopes = ScopeSet::matching(|scope| wanted.contains(scope) && limits.scopes.contains(scope.for_account()));
    let refused = |field| {
        Code::Forbidden.because(format!(
            "A minted key stays within its maker, and none of its `{field}` would. Name some that do."
        ))
    };
    Ok(NewKey { terms: new.terms.within(&limits, scopes).map_err(refused)?, minted_by: maker.actor().key_id(), ..new })
}

/// What each live key that `maker` made may do right now.
pub async fn limits_of_minted(account: &AccountHandle, maker: KeyId) -> Result<Vec<(KeyId, Limits)>> {
    let query = account.sql(
        "SELECT id FROM api_keys WHERE organization_id = $1 AND minted_by = $2 AND revoked_at IS NULL ORDER BY id",
    );
    let mut all = Vec::new();
    for (id,) in query.bind(maker).all().await? {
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
        let terms = key::lock(account, transaction, id).await?.row.terms;
        let own = terms.scopes.0.scopes(KeyKind::Agent);
        // One that could do nothing any more stays with its maker, and is revoked with it.
        if let Ok(terms) =
            terms.within(&limits, ScopeSet::matching(|scope| own.contains(scope) && limits.scopes.contains(scope)))
        {
            terms.save(account, transaction, id).await?;
            let query = account.sql(
                "UPDATE api_keys SET minted_by = NULL, answerable_user_id = $3 WHERE organization_id = $1 AND id = $2",
            );
            query.bind(id).bind(answerable_person(account, transaction).await?).run(transaction).await?;
        }
    }
    Ok(())
}
