//! Agents and their configuration.

mod agent;
mod create;
mod delete;
mod read;
mod update;

pub use agent::{Agent, AgentStatus, AutonomyMode, Config};
pub use create::insert;
pub use read::label;

use crate::operation::operations;

operations![
    read::LIST_AGENTS,
    create::CREATE_AGENT,
    read::GET_AGENT,
    update::UPDATE_AGENT,
    update::RESTORE_AGENT,
    delete::DELETE_AGENT,
];
