//! Agents and their configuration.

mod agent;
mod create;
mod delete;
mod read;
mod update;

pub use agent::{Agent, AgentStatus, AutonomyMode, Config};
pub use create::insert;
pub use read::label;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(read::list_agents())
        .agent(read::get_agent())
        .account(create::create_agent())
        .agent(update::update_agent())
        .agent(update::restore_agent())
        .agent(delete::delete_agent())
}
