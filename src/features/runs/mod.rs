//! Runs. In a run, an agent answers one message.

mod chat;
mod execution;
mod model_tools;
mod prompt;
mod queued;
mod read;
mod recovery;
mod run;

pub use chat::trigger_agent;
pub use prompt::provider;
pub use queued::{execute_queued, queue_answer};
pub use recovery::fail_abandoned;

use crate::auth::{Effect, OperationSpec, Requirement, Scope};
use crate::operation::{Tool, operations};
use crate::primitives::actor::Actor;

const MAY_TRIGGER: Requirement = Requirement::AgentOrAccount(Scope::AgentTrigger, Scope::TriggerAgents);

const CHAT: OperationSpec = OperationSpec {
    action: "chat.conversation.message.create",
    title: "Send the agent a message",
    description: "Sends the agent a message and returns its reply. This spends credits. Pass the returned `conversationId` to continue the conversation.",
    requirement: MAY_TRIGGER,
    effect: Effect::Destructive,
};

/// Returns the agent registry. The lookup is deferred because the registry itself contains `trigger_agent`.
pub type AgentTools = fn() -> &'static [Tool];

operations![read::GET_RUN];

/// The spec whose requirement the run's caller must still meet before each paid step.
fn spec_for(run: &run::Run) -> OperationSpec {
    match run.started_by {
        Actor::Inbox(_) => OperationSpec { action: "message.answer", requirement: Requirement::Inbox, ..CHAT },
        _ => CHAT,
    }
}
