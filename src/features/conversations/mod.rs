//! Conversations and the messages in them.

mod conversation;
mod history;
mod list;
mod mailbox;
mod message;
mod read;
mod write;

pub use conversation::Conversation;
pub use history::history;
pub use message::{Attachment, Message, MessageStatus, select_message};
pub use write::{Envelope, NewMessage, append, check_continuable, reopen, select_conversation, start, text_thread};

use crate::auth::{Requirement, Scope};
use crate::operation::Operations;

pub const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConversationsRead, Scope::ReadMessages);

pub fn operations() -> Operations {
    Operations::default()
        .account(list::list_conversations())
        .account(read::get_conversation())
        .account(mailbox::list_messages())
        .account(mailbox::get_message())
        .agent(list::get_agent_conversations())
        .agent(read::get_agent_conversation())
}
