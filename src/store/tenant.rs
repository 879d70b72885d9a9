//! One organization's view of the database.

use super::{Bind, Query, Row, Store, Transaction, WorkspaceLimit, Write};
use crate::primitives::error::Result;
use crate::primitives::id::OrganizationId;

#[derive(Clone, Copy)]
pub struct Tenant<'a> {
    store: &'a Store,
    pub id: OrganizationId,
    workspace_limit: Option<WorkspaceLimit<'a>>,
}

impl<'a> Tenant<'a> {
    pub fn new(store: &'a Store, id: OrganizationId) -> Self {
        Self { store, id, workspace_limit: None }
    }

    /// Limits every statement to some workspaces, if a limit is given.
    pub fn limited_to(self, workspace_limit: Option<WorkspaceLimit<'a>>) -> Self {
        Self { workspace_limit, ..self }
    }

    /// Starts a statement with the organization's id bound to `$1`.
    #[track_caller]
    pub fn sql(self, text: impl Into<String>) -> Query<'a> {
        self.store.sql(text).bind(self.id).limited_to(self.workspace_limit)
    }

    /// Buffers a row whose first column is the organization's id. `values` are its other columns. The workspace limit
    /// does not apply.
    pub async fn write(self, transaction: &mut Transaction, write: &Write, mut values: Row) -> Result<()> {
        debug_assert!(write.columns.starts_with("organization_id,"), "{}", write.columns);
        values.insert(0, self.id.into_argument());
        transaction.write(write, values).await
    }
}
