//! Outbound messages: drafts, and sending email and SMS.

mod answer;
mod cancel;
mod dispatch;
mod draft;
mod draft_operations;
mod outcome;
mod outgoing;
mod send;

pub use answer::{propose_answer, send_due_draft};
pub use dispatch::dispatch;

use crate::operation::operations;

operations![
    draft_operations::LIST_DRAFTS,
    draft_operations::GET_DRAFT,
    draft_operations::CREATE_DRAFT,
    draft_operations::UPDATE_DRAFT,
    draft_operations::DELETE_DRAFT,
    send::SEND_MESSAGE,
    send::SEND_AGENT_MESSAGE,
    cancel::CANCEL_MESSAGE,
    cancel::CANCEL_AGENT_MESSAGE,
];
