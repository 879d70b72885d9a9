//! Runs: an agent answering one message.

mod briefing;
mod chat;
mod execution;
mod model_tools;
mod read;
mod recovery;
mod run;

pub use recovery::fail_abandoned;

use crate::auth::{Requirement, Scope};
use crate::operation::{Operations, Tool};

const MAY_TRIGGER: Requirement = Requirement::AgentOrAccount(Scope::AgentTrigger, Scope::TriggerAgents);

/// The agent registry, which holds these very operations and so is looked up late.
pub type AgentTools = fn() -> &'static [Tool];

pub fn operations(tools: AgentTools) -> Operations {
    Operations::default().agent(chat::trigger_agent(tools)).agent(read::get_run())
}
