//! Handles for background work that runs as the system. They are created without calling `authorize`.

use std::sync::Arc;

use super::authn::resume;
use super::authorize::{Authorized, Handle};
use super::handle::{AccountHandle, AgentHandle};
use super::model::request::{ClientChannel, RequestInfo};
use super::state::AuthState;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::OrganizationId;
use crate::services::audit::Transport;
use crate::services::jobs::Job;

/// Returns a handle for work that Keyward does on its own, such as sending a message that was accepted earlier.
pub async fn system_handle(
    state: &Arc<AuthState>,
    organization_id: OrganizationId,
    action: &'static str,
) -> Result<AccountHandle> {
    let call = resume(state, organization_id, Actor::System, RequestInfo::local(Transport::Worker)).await?;
    call.name(action, None);
    AccountHandle::grant(Authorized::identified(&call, ClientChannel::default(), None))
}

/// Like [`system_handle`], but narrowed to the job's agent.
pub async fn system_agent_handle(state: &Arc<AuthState>, job: &Job, action: &'static str) -> Result<AgentHandle> {
    let agent_id = job.agent_id.ok_or_else(|| Error::not_found("agent"))?;
    system_handle(state, job.organization_id, action).await?.agent(agent_id).await
}
