//! A key that is about to be stored, and who will own it.

use super::settings::{Fields, KeySettings};
use crate::auth::{AccountHandle, KeyKind};
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, Id, KeyId, UserId};
use crate::store::Transaction;

pub struct NewKey {
    pub id: KeyId,
    pub settings: KeySettings,
    pub agent_id: Option<AgentId>,
    pub is_system: bool,
    pub minted_by: Option<KeyId>,
    /// For an OAuth grant, how its client is shown, and the hash of its id.
    pub oauth_client: Option<(String, String)>,
}

impl NewKey {
    /// A key with the read-only defaults.
    pub fn named(name: &str, agent_id: Option<AgentId>) -> Self {
        Self {
            id: KeyId::generate(),
            settings: KeySettings::defaults(name, KeyKind::of(agent_id)),
            agent_id,
            is_system: false,
            minted_by: None,
            oauth_client: None,
        }
    }

    pub fn with(self, fields: Fields) -> Result<Self> {
        Ok(Self { settings: self.settings.with(fields, KeyKind::of(self.agent_id))?, ..self })
    }
}

/// Who makes a key answers for it, or who answers for its maker. For the command line, the longest-standing owner.
pub async fn owner_for_new_key(account: &AccountHandle, transaction: &mut Transaction) -> Result<UserId> {
    let query = account.sql("SELECT id FROM users WHERE organization_id = $1");
    let query = match account.caller().actor() {
        Actor::User(id) => query.and("id =", Some(id)),
        Actor::Key(id) => query.push(" AND id = (SELECT answerable_user_id FROM api_keys WHERE id = $2)").bind(id),
        _ => query.push(" AND role = 'owner' AND password_hash IS NOT NULL ORDER BY id LIMIT 1"),
    };
    // Pinned, so that removing the person cannot miss this key.
    Ok(query.for_key_share(transaction).one_or_not_found::<(UserId,)>("person").await?.0)
}
