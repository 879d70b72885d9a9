//! Writing the audit trail: one row for each call by a known credential.

mod entry;
mod rollup;
mod writer;

pub use entry::{Decision, Entry, Transport, insert};
pub use rollup::p95_millis;
pub use writer::{CommitState, Permit, Queue, Writer};

const ROWS_PER_STATEMENT: [usize; 4] = [64, 16, 4, 1];

/// Splits rows among a few shapes of statement only, so that all stay prepared.
fn in_statements<T>(mut rows: &[T]) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || rows.split_off(..ROWS_PER_STATEMENT.into_iter().find(|size| *size <= rows.len())?))
}
