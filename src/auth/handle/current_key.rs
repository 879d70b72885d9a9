use std::ops::Deref;

use super::CallerHandle;
use super::signup::SignupHandle;
use crate::auth::authorize::{Authorized, Handle};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::KeyId;
use crate::store::Query;

/// Gives access to the calling key itself, whatever its kind and scopes.
pub struct CurrentKeyHandle {
    base: CallerHandle,
    id: KeyId,
}

impl Handle for CurrentKeyHandle {
    fn grant(authorized: Authorized) -> Result<Self> {
        let base = CallerHandle::new(authorized)?;
        let id = base.caller.actor.key_id().ok_or_else(|| Error::internal("the caller is not a key"))?;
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

    /// Builds a statement with the organization bound to `$1` and the key to `$2`. The statement must use both.
    #[track_caller]
    pub fn sql(&self, text: impl Into<String>) -> Query<'_> {
        self.tenant().sql(text).bind(self.id)
    }

    /// Counts this call against the rate limit, for a route where the middleware has not counted it.
    pub fn check_rate(&self) -> Result<()> {
        self.call.check_rate()
    }

    pub fn signups(&self) -> SignupHandle<'_> {
        SignupHandle(&self.call)
    }
}
