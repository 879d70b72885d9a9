//! The tokens of an OAuth grant: authorization codes, refresh tokens and access tokens.
//!
//! Each kind is signed for its own purpose. A token only identifies the grant and carries no rights, so the grant's row
//! in `api_keys` still decides every call.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::api_key::key_by_id;
use crate::auth::model::caller::Caller;
use crate::auth::state::AuthState;
use crate::primitives::crypto::Vault;
use crate::primitives::error::Result;
use crate::primitives::id::{KeyId, OrganizationId};
use crate::primitives::time::{DAY, Time};
use crate::store::Epoch;

#[derive(Clone, Copy)]
pub enum OAuthTokenKind {
    Code,
    Refresh,
    Access,
}

#[derive(Serialize, Deserialize)]
pub struct OAuthClaims {
    pub org: OrganizationId,
    pub key: KeyId,
    /// The hash of the client's id.
    pub client: String,
    /// How many of the grant's codes and refresh tokens had been redeemed when this token was issued.
    #[serde(rename = "turn")]
    pub generation: i64,
    /// For a code, the PKCE challenge and the hash of the redirect URI.
    #[serde(rename = "proof", skip_serializing_if = "Option::is_none")]
    pub pkce: Option<(String, String)>,
}

impl OAuthTokenKind {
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

    pub fn sign(self, vault: &Vault, claims: &OAuthClaims) -> Result<String> {
        vault.sign(self.purpose(), claims, Time::now() + self.lifetime())
    }

    pub fn verify(self, vault: &Vault, token: &str) -> Option<OAuthClaims> {
        vault.verify(self.purpose(), token.trim())
    }
}

pub(in crate::auth) async fn oauth_grant(state: &AuthState, token: &str, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
    match OAuthTokenKind::Access.verify(&state.services.vault, token) {
        Some(claims) => key_by_id(state, claims.key, epoch).await,
        None => Ok(None),
    }
}
