//! For writes that would reveal conversations: whether the caller may read them. The gate has evaluated the policies
//! only for the write, so these checks evaluate them for the read.

use super::access::MAY_READ;
use super::read::{GET_AGENT_CONVERSATION, GET_CONVERSATION};
use crate::auth::{AgentHandle, CallerHandle, ExtraRequirement};
use crate::operation::Declaration;
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::AgentId;

pub async fn may_read(handle: &CallerHandle, agent_id: AgentId) -> Result<bool> {
    let read: &Declaration = match handle.caller().agent_id() {
        Some(_) => &GET_AGENT_CONVERSATION,
        None => &GET_CONVERSATION,
    };
    Ok(handle.caller().meets(MAY_READ) && read.allows(handle, Some(agent_id)).await?)
}

/// Like [`super::access::only_own`], but also limits a caller whom a policy denies the agent's conversations.
pub async fn only_own_under_policies(agent: &AgentHandle) -> Result<Option<Actor>> {
    Ok((!may_read(agent, agent.id()).await?).then(|| agent.caller().actor()))
}

/// Fails unless the caller may read all of the agent's conversations. `cause` is the subject of the error message.
pub async fn check_readable(handle: &CallerHandle, agent_id: AgentId, cause: &'static str) -> Result<()> {
    handle.caller().check(&[ExtraRequirement { requirement: MAY_READ, cause }])?;
    match may_read(handle, agent_id).await? {
        true => Ok(()),
        false => Err(ErrorCode::PolicyDenied.with_message(format!(
            "{cause} could redirect conversations that a policy does not let this caller read."
        ))),
    }
}
