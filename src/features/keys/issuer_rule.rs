//! An OIDC issuer's rules are stored as keys.

use super::create::insert;
use super::new_key::NewKey;
use super::revoke::revoke_rules_of;
use crate::auth::{AccountHandle, ClaimPatterns, Role};
use crate::primitives::error::Result;
use crate::primitives::id::IssuerId;
use crate::store::{Json, Transaction};

/// Stores a rule as a key without a secret. The issuer's tokens that match `claims` authenticate as this key.
pub async fn add_issuer_rule(
    account: &AccountHandle,
    transaction: &mut Transaction,
    new: NewKey,
    issuer: IssuerId,
    claims: ClaimPatterns,
    role: Option<Role>,
) -> Result<()> {
    let key = insert(account, transaction, new, None, None).await?;
    let query = account
        .sql("UPDATE api_keys SET oidc_issuer_id = $3, claims = $4, role = $5 WHERE organization_id = $1 AND id = $2");
    query.bind(key.row.id).bind(issuer).bind(Json(claims)).bind(role).execute(transaction).await.map(drop)
}

/// Revokes an issuer's rules and detaches them from the issuer. They stay in the list of keys, as revoked.
pub async fn remove_issuer_rules(
    account: &AccountHandle,
    transaction: &mut Transaction,
    issuer: IssuerId,
) -> Result<()> {
    revoke_rules_of(account, transaction, issuer).await?;
    let query =
        account.sql("UPDATE api_keys SET oidc_issuer_id = NULL WHERE organization_id = $1 AND oidc_issuer_id = $2");
    query.bind(issuer).execute(transaction).await.map(drop)
}
