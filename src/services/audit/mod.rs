//! Writes the audit log: one row for each call made with a known credential.

mod entry;
mod folding;
mod rollup;
mod writer;

pub use entry::{Decision, Entry, Transport, insert};
pub use rollup::p95_millis;
pub use writer::{CommitState, Permit, Queue, Writer};

const ROWS_PER_STATEMENT: [usize; 4] = [64, 16, 4, 1];

/// Splits rows into chunks of a few fixed sizes. Each size is a different SQL statement, and using only a few keeps
/// them all in the prepared statement cache.
fn statement_chunks<T>(mut rows: &[T]) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || rows.split_off(..ROWS_PER_STATEMENT.into_iter().find(|size| *size <= rows.len())?))
}
