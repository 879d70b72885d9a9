//! Writes the audit log: one row for each call made with a known credential.

mod entry;
mod folding;
mod pending_usage;
mod rollup;
mod shards;
mod writer;

pub use entry::{Decision, Entry, Transport, insert};
pub use pending_usage::merge_pending_usage;
pub use rollup::p95_millis;
pub use shards::shard_of;
pub use writer::{CommitState, Permit, Queue, Writer};
