//! Conversations and the messages in them.

mod conversation;
mod history;
mod list;
mod mailbox;
mod message;
mod read;
mod write;

pub use conversation::Conversation;
pub use history::{LastMessage, history};
pub use message::{Attachment, Message, MessageStatus, select_message};
pub use write::{
    Envelope, NewMessage, append, check_continuable, reopen, select_conversation, start, start_with_id, text_thread,
};

use crate::auth::{AgentHandle, Requirement, Scope};
use crate::operation::operations;
use crate::primitives::actor::Actor;

pub const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConversationsRead, Scope::ReadMessages);
/// Met also by a key that reads only the conversations that it started. See [`only_own`].
const MAY_READ_OWN: Requirement =
    Requirement::AnyAgentOrAccount([Scope::AgentConversationsRead, Scope::AgentRunsRead], Scope::ReadMessages);

/// The `started_by` to which the caller's conversations and runs are limited, unless it may read them all.
pub fn only_own(agent: &AgentHandle) -> Option<Actor> {
    (!agent.caller().meets(MAY_READ)).then(|| agent.caller().actor())
}

operations![
    list::LIST_CONVERSATIONS,
    read::GET_CONVERSATION,
    mailbox::LIST_MESSAGES,
    mailbox::GET_MESSAGE,
    list::GET_AGENT_CONVERSATIONS,
    read::GET_AGENT_CONVERSATION,
];
