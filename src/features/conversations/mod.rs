//! Conversations and the messages in them.

mod access;
mod conversation;
mod history;
mod list;
mod mailbox;
mod message;
mod policy_access;
mod read;
mod write;

pub use access::MAY_READ;
pub use conversation::Conversation;
pub use history::{LastMessage, history};
pub use message::{Attachment, Message, MessageStatus, select_message, select_without_body};
pub use policy_access::{check_readable, may_read, only_own_under_policies};
pub use write::{
    Envelope, NewMessage, append, check_continuable, reopen, select_conversation, start, start_chat, text_thread,
};

use crate::operation::operations;

operations![
    list::LIST_CONVERSATIONS,
    read::GET_CONVERSATION,
    mailbox::LIST_MESSAGES,
    mailbox::GET_MESSAGE,
    list::GET_AGENT_CONVERSATIONS,
    read::GET_AGENT_CONVERSATION,
];
