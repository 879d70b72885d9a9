//! Conversations and the messages in them.

mod conversation;
mod list;
mod message;
mod read;
mod write;

pub use message::history;
pub use write::{NewMessage, append, check_continuable, start_chat};

use crate::auth::{Requirement, Scope};
use crate::operation::Operations;

pub const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConversationsRead, Scope::ReadMessages);

pub fn operations() -> Operations {
    Operations::default()
        .account(list::list_conversations())
        .account(read::get_conversation())
        .agent(list::get_agent_conversations())
        .agent(read::get_agent_conversation())
}
