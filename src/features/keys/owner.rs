//! A key's owner: the person whose role limits the key, and whose removal revokes it.

use crate::auth::AccountHandle;
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::UserId;
use crate::store::Transaction;

/// A key's owner is the person who created it. A minted key inherits its parent's owner. A key that is created on
/// the command line belongs to the longest-standing person with the `owner` role.
pub async fn owner_for_new_key(account: &AccountHandle, transaction: &mut Transaction) -> Result<UserId> {
    let query = account.sql("SELECT id FROM users WHERE organization_id = $1");
    let query = match account.caller().actor() {
        Actor::User(id) => query.and("id =", Some(id)),
        // The calling key's own row is in no workspace.
        Actor::Key(id) => {
            query.across_workspaces().push(" AND id = (SELECT answerable_user_id FROM api_keys WHERE id = $2)").bind(id)
        }
        _ => query.push(" AND role = 'owner' AND password_hash IS NOT NULL ORDER BY id LIMIT 1"),
    };
    // Lock the person's row, so that a concurrent removal of the person cannot miss this key.
    Ok(query.for_key_share(transaction).one_or_not_found::<(UserId,)>("person").await?.0)
}

pub async fn transfer_keys(
    account: &AccountHandle,
    transaction: &mut Transaction,
    from: UserId,
    to: UserId,
) -> Result<()> {
    let query = account
        .sql("UPDATE api_keys SET answerable_user_id = $3 WHERE organization_id = $1 AND answerable_user_id = $2");
    query.bind(from).bind(to).execute(transaction).await.map(drop)
}
