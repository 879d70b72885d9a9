//! The key of an agent that has signed up and is not approved yet.

use std::sync::Arc;

use super::api_key::key_by_secret;
use crate::auth::model::caller::{Caller, KeyFacts, Validity};
use crate::auth::model::scope::Role;
use crate::auth::model::secret::SecretHash;
use crate::auth::state::AuthState;
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, KeyId, OrganizationId};
use crate::primitives::time::Time;

#[derive(sqlx::FromRow)]
struct Applicant {
    throwaway_id: OrganizationId,
    key_id: KeyId,
    agent_id: AgentId,
    display_name: String,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
}

/// Never remembered, so that a claim or a revocation needs no epoch.
pub(in crate::auth) async fn applicant(state: &AuthState, hash: SecretHash) -> Result<Option<Arc<Caller>>> {
    let query = state.store.sql("SELECT * FROM signups WHERE secret_hash = $1").bind(hash);
    let Some(row) = query.optional::<Applicant>().await? else { return Ok(None) };
    if row.expires_at.is_none() {
        // Claimed, perhaps a moment after its key was looked for. From then on only the key counts.
        return key_by_secret(state, hash, state.store.epoch().await?).await;
    }
    let (name, labels) = (row.display_name, Default::default());
    Ok(Some(Arc::new(Caller {
        agent_id: Some(row.agent_id),
        key: Some(KeyFacts {
            name,
            labels,
            ceiling: Role::Member,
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
