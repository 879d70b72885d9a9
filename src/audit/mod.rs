//! The audit trail: one row for each call by a known credential.

mod entry;
mod writer;

pub use entry::{Decision, Entry, Transport, insert};
pub use writer::{Place, Queue, Writer, Written};
