//! The key of an agent that has signed up and is not approved yet.

use std::sync::Arc;

use super::api_key::key_by_secret;
use crate::auth::model::caller::{Caller, KeyInfo, Validity};
use crate::auth::model::scope::Role;
use crate::auth::model::secret::SecretHash;
use crate::auth::state::AuthState;
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, KeyId, OrganizationId};
use crate::primitives::time::Time;

#[derive(sqlx::FromRow)]
struct SignupRow {
    throwaway_id: OrganizationId,
    key_id: KeyId,
    agent_id: AgentId,
    display_name: String,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
}

/// Looks up the signup that has this secret. Signups are not cached, so claiming or revoking one does not need to raise
/// the epoch.
pub(in crate::auth) async fn signup_caller(state: &AuthState, hash: SecretHash) -> Result<Option<Arc<Caller>>> {
    let query = state.store.sql("SELECT * FROM signups WHERE secret_hash = $1").bind(hash);
    let Some(row) = query.optional::<SignupRow>().await? else { return Ok(None) };
    if row.expires_at.is_none() {
        // The signup was claimed, perhaps just after the lookup in `api_keys` missed. Once claimed, only the row in
        // `api_keys` counts, so look there again.
        return key_by_secret(state, hash, state.store.epoch().await?).await;
    }
    let (name, labels) = (row.display_name, Default::default());
    Ok(Some(Arc::new(Caller {
        agent_id: Some(row.agent_id),
        key: Some(KeyInfo {
            name,
            labels,
            max_role: Role::Member,
            external_id: None,
            is_system: false,
            may_mint: false,
            parent: None,
            is_unclaimed: true,
            is_oauth_grant: false,
        }),
        validity: Validity {
            is_revoked: row.revoked_at.is_some(),
            expires_at: row.expires_at,
            secret_hash: Some(hash),
            ..Validity::default()
        },
        ..Caller::without_rights(row.throwaway_id, Actor::Key(row.key_id))
    })))
}
