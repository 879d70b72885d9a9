//! Handles for work that no request is waiting on.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::authorize::{Arguments, Ask, Gate, Input, admit};
use super::checks::confirmation::Consent;
use super::handle::{AccountHandle, AgentHandle, Handle, Pass};
use super::model::requirement::Rule;
use super::state::call::{Line, Origin};
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, OrganizationId};
use crate::services::audit::Transport;
use crate::services::jobs::Job;

#[derive(Deserialize, JsonSchema)]
pub struct NoInput {}

impl<H> Input<H> for NoInput {}

impl Gate {
    /// For what Keyward does by itself, such as sending a message that was accepted earlier.
    pub async fn own_work(
        self: &Arc<Self>,
        organization_id: OrganizationId,
        action: &'static str,
    ) -> Result<AccountHandle> {
        let call = self.resume(organization_id, Actor::System, Origin::local(Transport::Worker)).await?;
        call.name(action, None);
        AccountHandle::grant(Pass::identified(&call, Line::default(), None))
    }

    /// As [`Gate::own_work`], on the agent that a job is about.
    pub async fn own_work_on(self: &Arc<Self>, job: &Job, action: &'static str) -> Result<AgentHandle> {
        let agent_id = job.agent_id.ok_or_else(|| Error::not_found("agent"))?;
        self.own_work(job.organization_id, action).await?.agent(agent_id).await
    }

    /// For work on a caller's behalf. It passes the gate as that caller, with the rights that it has now.
    pub async fn on_behalf_of<H: Handle>(
        self: &Arc<Self>,
        organization_id: OrganizationId,
        actor: Actor,
        origin: Origin,
        rule: &Rule,
        agent_id: Option<AgentId>,
    ) -> Result<H> {
        let call = self.resume(organization_id, actor, origin).await?;
        call.name(rule.action, None);
        let arguments: Arguments =
            agent_id.map(|id| ("agentId".to_owned(), id.to_string().into())).into_iter().collect();
        let line = Line { consent: Consent::GivenEarlier, ..Line::default() };
        let admitted = admit(&call, Ask { rule, arguments: &arguments, tool: None, line }, || Ok(NoInput {})).await;
        admitted.map(|(handle, _)| handle).inspect_err(|error| call.fail(error))
    }
}
