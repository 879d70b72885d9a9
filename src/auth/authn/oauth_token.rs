//! What the holder of an OAuth grant carries: a code, a refresh token or an access token.
//!
//! Each is signed for its own purpose and only names the grant, so the key's row still decides every call.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::api_key::key_by_id;
use crate::auth::model::caller::Caller;
use crate::auth::state::Gate;
use crate::primitives::crypto::Vault;
use crate::primitives::error::Result;
use crate::primitives::id::{KeyId, OrganizationId};
use crate::primitives::time::{DAY, Time};
use crate::store::Epoch;

#[derive(Clone, Copy)]
pub enum TicketKind {
    Code,
    Refresh,
    Access,
}

#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub org: OrganizationId,
    pub key: KeyId,
    /// The hash of the client's id.
    pub client: String,
    /// How many of the grant's tickets had been used when this one was made.
    pub turn: i64,
    /// For a code, the PKCE challenge and the hash of the redirect address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<(String, String)>,
}

impl TicketKind {
    pub fn lifetime(self) -> Duration {
        match self {
            Self::Code => Duration::from_secs(5 * 60),
            Self::Access => Duration::from_secs(60 * 60),
            Self::Refresh => DAY * 90,
        }
    }

    fn purpose(self) -> &'static str {
        match self {
            Self::Code => "oauth code",
            Self::Refresh => "oauth refresh token",
            Self::Access => "oauth access token",
        }
    }

    pub fn sign(self, vault: &Vault, ticket: &Ticket) -> Result<String> {
        vault.sign(self.purpose(), ticket, Time::now() + self.lifetime())
    }

    pub fn verify(self, vault: &Vault, token: &str) -> Option<Ticket> {
        vault.verify(self.purpose(), token.trim())
    }
}

pub(in crate::auth) async fn oauth_grant(gate: &Gate, token: &str, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
    match TicketKind::Access.verify(&gate.services.vault, token) {
        Some(ticket) => key_by_id(gate, ticket.key, epoch).await,
        None => Ok(None),
    }
}
