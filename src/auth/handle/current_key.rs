use std::ops::Deref;

use super::CallerHandle;
use super::signup::SignupHandle;
use crate::auth::authorize::{Authorized, Handle};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::KeyId;
use crate::store::Query;

/// Reaches the calling key itself, whatever its kind and scopes.
pub struct CurrentKeyHandle {
    base: CallerHandle,
    id: KeyId,
}

impl Handle for CurrentKeyHandle {
    fn grant(authorized: Authorized) -> Result<Self> {
        let base = CallerHandle::new(authorized)?;
        let id = base.caller.actor.key_id().ok_or_else(|| Error::internal("a key's operation let a person through"))?;
        Ok(Self { base, id })
    }
}

impl Deref for CurrentKeyHandle {
    type Target = CallerHandle;

    fn deref(&self) -> &CallerHandle {
        &self.base
    }
}

impl CurrentKeyHandle {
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

    pub fn signups(&self) -> SignupHandle<'_> {
        SignupHandle(&self.call)
    }
}
