//! The scopes that read conversations.

use crate::auth::{AgentHandle, Requirement, Scope};
use crate::primitives::actor::Actor;

pub const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConversationsRead, Scope::ReadMessages);
/// Met also by a key that reads only the conversations that it started. See [`only_own`].
pub(super) const MAY_READ_OWN: Requirement =
    Requirement::AnyAgentOrAccount([Scope::AgentConversationsRead, Scope::AgentRunsRead], Scope::ReadMessages);

/// The `started_by` to which the caller's conversations and runs are limited, unless it may read them all.
pub fn only_own(agent: &AgentHandle) -> Option<Actor> {
    (!agent.caller().meets(MAY_READ)).then(|| agent.caller().actor())
}
