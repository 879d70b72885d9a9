//! One organization's view of the database.

use super::{Query, Store};
use crate::primitives::id::OrganizationId;

#[derive(Clone, Copy)]
pub struct Tenant<'a> {
    store: &'a Store,
    pub id: OrganizationId,
}

impl<'a> Tenant<'a> {
    pub fn new(store: &'a Store, id: OrganizationId) -> Self {
        Self { store, id }
    }

    /// A statement whose `$1` is this organization.
    pub fn sql(self, text: impl Into<String>) -> Query<'a> {
        self.store.sql(text).bind(self.id)
    }
}
