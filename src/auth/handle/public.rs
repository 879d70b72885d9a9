use secrecy::SecretString;

use super::signup::Lobby;
use crate::auth::authn::session::{self, Session};
use crate::auth::authorize::{Handle, Pass};
use crate::auth::model::secret::SecretHash;
use crate::auth::state::call::Call;
use crate::primitives::error::Result;

/// What a public operation gets: no organization, and no way to query one.
pub struct Visitor(Call);

impl Handle for Visitor {
    fn grant(pass: Pass) -> Result<Self> {
        Ok(Self(pass.call))
    }
}

impl Visitor {
    pub fn lobby(&self) -> Lobby<'_> {
        Lobby(&self.0)
    }

    pub async fn accept_invite(&self, token: SecretHash, password: SecretString) -> Result<Session> {
        session::accept_invite(&self.0, token, password).await
    }

    pub async fn sign_in(&self, email: &str, password: SecretString) -> Result<Session> {
        session::sign_in(&self.0, email, password).await
    }
}
