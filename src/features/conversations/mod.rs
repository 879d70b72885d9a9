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
use crate::operation::operations;

pub const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConversationsRead, Scope::ReadMessages);

operations![
    list::LIST_CONVERSATIONS,
    read::GET_CONVERSATION,
    mailbox::LIST_MESSAGES,
    mailbox::GET_MESSAGE,
    list::GET_AGENT_CONVERSATIONS,
    read::GET_AGENT_CONVERSATION,
];
