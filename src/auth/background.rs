//! Handles for work that no request is waiting on.

use std::sync::Arc;

use super::authn::resume;
use super::authorize::{Handle, Pass};
use super::handle::{AccountHandle, AgentHandle};
use super::model::request::{Line, Origin};
use super::state::Gate;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::OrganizationId;
use crate::services::audit::Transport;
use crate::services::jobs::Job;

/// For what Keyward does by itself, such as sending a message that was accepted earlier.
pub async fn own_work(
    gate: &Arc<Gate>,
    organization_id: OrganizationId,
    action: &'static str,
) -> Result<AccountHandle> {
    let call = resume(gate, organization_id, Actor::System, Origin::local(Transport::Worker)).await?;
    call.name(action, None);
    AccountHandle::grant(Pass::identified(&call, Line::default(), None))
}

/// As [`own_work`], on the agent that a job is about.
pub async fn own_work_on(gate: &Arc<Gate>, job: &Job, action: &'static str) -> Result<AgentHandle> {
    let agent_id = job.agent_id.ok_or_else(|| Error::not_found("agent"))?;
    own_work(gate, job.organization_id, action).await?.agent(agent_id).await
}
