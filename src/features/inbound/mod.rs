//! Inbound messages: parsing email and SMS, and storing each message once in its conversation.

mod decoding;
mod html;
mod inbox_auth;
mod mail;
mod receive;
mod structure;
mod text_message;

pub use inbox_auth::InboxAuth;
pub use mail::read_mail;
pub use receive::InboundMessage;
pub use text_message::read_text_message;

use crate::operation::operations;

operations![receive::RECEIVE_MESSAGE];
