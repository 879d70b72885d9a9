//! Checks, inside a transaction, that the secret which a caller sent still works.

use crate::auth::model::caller::Caller;
use crate::primitives::error::{ErrorCode, Result};
use crate::store::{Tenant, Transaction};

/// Also makes a rotation of the key wait for `transaction`.
pub(in crate::auth) async fn check(tenant: Tenant<'_>, caller: &Caller, transaction: &mut Transaction) -> Result<()> {
    let Some(hash) = caller.validity.secret_hash else { return Ok(()) };
    let query = tenant.sql(
        "SELECT id FROM api_keys WHERE organization_id = $1 AND id = $2 AND $3 IN (secret_hash, previous_secret_hash)",
    );
    match query.bind(caller.actor).bind(hash).for_key_share(transaction).exists().await? {
        true => Ok(()),
        false => Err(ErrorCode::Unauthorized.with_message("The key was rotated or deleted during this request.")),
    }
}
