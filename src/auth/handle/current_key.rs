use std::ops::Deref;

use super::Admitted;
use super::signup::Lobby;
use crate::auth::authorize::{Handle, Pass};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::KeyId;
use crate::store::Query;

/// Reaches the calling key itself, whatever its kind and scopes.
pub struct OwnKey {
    admitted: Admitted,
    id: KeyId,
}

impl Handle for OwnKey {
    fn grant(pass: Pass) -> Result<Self> {
        let admitted = Admitted::new(pass)?;
        let id =
            admitted.caller.actor.key_id().ok_or_else(|| Error::internal("a key's operation let a person through"))?;
        Ok(Self { admitted, id })
    }
}

impl Deref for OwnKey {
    type Target = Admitted;

    fn deref(&self) -> &Admitted {
        &self.admitted
    }
}

impl OwnKey {
    pub fn id(&self) -> KeyId {
        self.id
    }

    /// A statement whose `$1` is the organization and whose `$2` is the key. It must use both.
    pub fn sql(&self, text: impl Into<String>) -> Query<'_> {
        self.tenant().sql(text).bind(self.id)
    }

    /// For a route that does not count its calls by itself.
    pub fn check_rate(&self) -> Result<()> {
        self.call.check_rate()
    }

    pub fn lobby(&self) -> Lobby<'_> {
        Lobby(&self.call)
    }
}
