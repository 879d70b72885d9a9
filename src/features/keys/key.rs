//! A key's metadata. Neither its secret nor the hash of it is ever part of this.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::{FromRow, Row};

use super::settings::KeySettings;
use crate::auth::{AccountHandle, ClaimPatterns, Input, KeyKind, Role};
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, IssuerId, KeyId, UserId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::services::credits::Meter;
use crate::services::events::{Event, EventKind};
use crate::store::pagination::Listed;
use crate::store::{Json, Query, Transaction};

pub const SELECT: &str = "SELECT * FROM api_keys JOIN key_meters ON key_id = id WHERE api_keys.organization_id = $1";

string_enum! {
    pub enum KeyStatus {
        Active = "active",
        Expired = "expired",
        Revoked = "revoked",
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ApiKey {
    #[serde(flatten)]
    pub row: KeyRow,
    pub key_type: KeyKind,
    pub status: KeyStatus,
    /// True for an imported key that holds `*`. Narrow it to the scopes that it needs.
    legacy: bool,
    /// Credits spent in the current `spendCapPeriod`, or ever if there is none.
    spent_credits: i64,
}

#[derive(Serialize, JsonSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct KeyRow {
    pub id: KeyId,
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub settings: KeySettings,
    pub agent_id: Option<AgentId>,
    /// Null for an imported key until it is rotated, as is `last4`.
    key_prefix: Option<String>,
    last4: Option<String>,
    /// True for the organization's system key.
    #[serde(rename = "system")]
    pub is_system: bool,
    /// Until when the secret from before the last rotation works.
    pub rotation_grace_until: Option<Time>,
    pub last_used_at: Option<Time>,
    pub last_used_ip: Option<String>,
    pub created_by: Actor,
    /// The person who answers for the key. It never outranks or outlives them.
    #[serde(rename = "ownerId")]
    answerable_user_id: Option<UserId>,
    /// The key that made this one, and that bounds it.
    #[serde(skip_serializing_if = "Option::is_none")]
    minted_by: Option<KeyId>,
    /// For an OAuth grant, which has no secret: its client's name, and the host that was given access.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oauth_client: Option<String>,
    /// For an OIDC issuer's rule, which has no secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oidc_issuer_id: Option<IssuerId>,
    /// What a token's claims must match.
    #[serde(skip_serializing_if = "Option::is_none")]
    claims: Option<Json<ClaimPatterns>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    revoked_at: Option<Time>,
    created_at: Time,
    updated_at: Time,
    #[serde(skip)]
    #[sqlx(flatten)]
    meter: Meter,
}

impl<'r, R: Row> FromRow<'r, R> for ApiKey
where
    KeyRow: FromRow<'r, R>,
{
    fn from_row(row: &'r R) -> sqlx::Result<Self> {
        let (row, now) = (KeyRow::from_row(row)?, Time::now());
        let status = match (row.revoked_at, row.settings.expires_at) {
            (Some(_), _) => KeyStatus::Revoked,
            (None, Some(expiry)) if expiry <= now => KeyStatus::Expired,
            _ => KeyStatus::Active,
        };
        Ok(Self {
            key_type: KeyKind::of(row.agent_id),
            status,
            legacy: row.settings.scopes.0.is_legacy(),
            spent_credits: row.meter.spent(row.settings.spend_cap_period, now),
            row,
        })
    }
}

impl Listed for ApiKey {
    type Id = KeyId;

    fn id(&self) -> KeyId {
        self.row.id
    }
}

impl ApiKey {
    pub(super) fn event(&self, kind: EventKind) -> Event {
        Event::new(kind, self).about_agent(self.row.agent_id)
    }

    pub fn remaining_credits(&self) -> Option<i64> {
        self.row.settings.spend_cap_credits.map(|cap| (cap - self.spent_credits).max(0))
    }

    /// Expiry and revocation are both final.
    pub(super) fn check_active(&self) -> Result<()> {
        match self.status {
            KeyStatus::Active => Ok(()),
            status => {
                Err(ErrorCode::Conflict
                    .with_message(format!("The key is {status}, which is permanent. Make a new one.")))
            }
        }
    }
}

/// A key with its secret, in the one reply that shows it.
#[derive(Serialize, JsonSchema)]
pub struct IssuedKey {
    /// The secret. Store it now: it cannot be shown again.
    pub key: String,
    #[serde(flatten)]
    pub metadata: ApiKey,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct KeyParams {
    /// The key's id, not its secret.
    pub key_id: KeyId,
}

impl Input<AccountHandle> for KeyParams {}

pub(super) fn select(account: &AccountHandle, id: KeyId) -> Query<'_> {
    sql_about(account, id, SELECT).and("id =", Some(id))
}

/// A statement about the key `id`. Account keys span workspaces, so a caller that is limited to some workspaces
/// reaches no account key except itself.
pub(super) fn sql_about(account: &AccountHandle, id: KeyId, text: impl Into<String>) -> Query<'_> {
    let query = account.sql(text);
    if account.caller().actor().key_id() == Some(id) { query.across_workspaces() } else { query }
}

/// The key as the open transaction sees it, locked until that ends.
pub(super) async fn lock(account: &AccountHandle, transaction: &mut Transaction, id: KeyId) -> Result<ApiKey> {
    select(account, id).for_no_key_update(transaction).one_or_not_found("key").await
}
