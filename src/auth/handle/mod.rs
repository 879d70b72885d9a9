//! Handles. A handler receives a handle, and can access only what that handle exposes.
//!
//! Only code inside the `auth` module can construct a handle. `authorize` and `on_behalf_of` do so after checking the
//! call. `system_handle` and `system_agent_handle` do so for background work, without checks.
//! `AccountHandle::after_authorization` does so for a call that already passed `authorize`. Every other handle is
//! derived from an existing one, as in `AccountHandle::agent`.

mod account;
mod agent;
mod current_key;
mod public;
mod signup;

use std::sync::Arc;

pub use account::AccountHandle;
pub use agent::AgentHandle;
pub use current_key::CurrentKeyHandle;
pub use public::PublicHandle;
pub use signup::SignupHandle;

use super::authorize::Authorized;
use super::model::caller::Caller;
use super::model::request::ClientChannel;
use super::state::call::Call;
use crate::primitives::error::{Error, Result};
use crate::services::Services;
use crate::services::events::Event;
use crate::services::notifications::Notice;
use crate::services::search::Index;
use crate::store::{Epoch, Tenant, Transaction, WorkspaceLimit};

/// The part shared by all handles with an authenticated caller. It has no `sql` method: each handle defines its own.
#[derive(Clone)]
pub struct CallerHandle {
    call: Call,
    caller: Arc<Caller>,
    epoch: Epoch,
    client: Arc<ClientChannel>,
}

impl CallerHandle {
    fn new(authorized: Authorized) -> Result<Self> {
        let (caller, epoch) =
            authorized.call.identified().ok_or_else(|| Error::internal("a public operation asked for a caller"))?;
        Ok(Self { call: authorized.call, caller, epoch, client: Arc::new(authorized.client) })
    }

    fn tenant(&self) -> Tenant<'_> {
        Tenant::new(&self.call.state().store, self.caller.organization_id)
    }

    /// The organization, limited to the caller's workspaces.
    fn limited_tenant(&self) -> Tenant<'_> {
        let Caller { workspaces, actor, .. } = &*self.caller;
        self.tenant().limited_to(workspaces.as_deref().map(|workspaces| WorkspaceLimit { workspaces, actor: *actor }))
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    pub fn call(&self) -> &Call {
        &self.call
    }

    pub fn client(&self) -> &ClientChannel {
        &self.client
    }

    pub fn services(&self) -> &Services {
        self.call.services()
    }

    pub async fn begin(&self) -> Result<Transaction> {
        self.call.state().store.begin().await
    }

    /// Commits a change to `resource`, together with the call's audit row.
    pub async fn commit(&self, transaction: Transaction, resource: impl ToString) -> Result<()> {
        self.call.edit_entry(|entry| entry.resource_id = Some(resource.to_string()));
        self.call.commit(transaction).await
    }

    pub async fn notify(&self, transaction: &mut Transaction, notice: Notice) -> Result<()> {
        notice.post(self.tenant(), transaction).await
    }

    pub async fn emit(&self, transaction: &mut Transaction, event: Event) -> Result<()> {
        event.emit(self.tenant(), transaction).await
    }

    /// Adds the row `id` to a search index, under the words of `text`.
    pub async fn index(
        &self,
        transaction: &mut Transaction,
        index: Index,
        id: impl ToString,
        text: &str,
    ) -> Result<()> {
        index.put(self.tenant(), transaction, &id.to_string(), text).await
    }
}
