//! Approvals, as the people who decide them see them. `services/approvals.rs` has the requester's side.

mod close;
mod decide;
mod read;

pub use close::close_ended;
pub use read::count_pending;

use crate::operation::operations;

operations![read::LIST_APPROVALS, read::GET_APPROVAL, decide::APPROVE, decide::DENY];
