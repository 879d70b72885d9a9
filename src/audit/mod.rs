//! Writing the audit trail: one row for each call by a known credential.

mod entry;
mod rollup;
mod writer;

pub use entry::{Decision, Entry, Transport, insert};
pub use rollup::p95_millis;
pub use writer::{Place, Queue, Writer, Written};

const ROWS_PER_STATEMENT: usize = 32;

/// Splits rows among two shapes of statement only, so that both stay prepared.
fn in_statements<T>(rows: &[T]) -> impl Iterator<Item = &[T]> {
    let full = rows.chunks_exact(ROWS_PER_STATEMENT);
    let rest = full.remainder().chunks(1);
    full.chain(rest)
}
