//! What goes out: drafts, and sending mail and SMS.

mod answer;
mod dispatch;
mod draft;
mod draft_operations;
mod outgoing;
mod send;

pub use answer::{propose_answer, send_due_draft};
pub use dispatch::dispatch;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(draft_operations::list_drafts())
        .account(draft_operations::get_draft())
        .account(draft_operations::create_draft())
        .account(draft_operations::update_draft())
        .account(draft_operations::delete_draft())
        .account(send::send_message())
        .agent(send::send_agent_message())
}
