//! Converts database errors: an unavailable database is a 503, a unique or foreign key violation is a 409, and anything
//! else is a 500.

use std::panic::Location;

use crate::primitives::error::{Error, ErrorCode, current_operation};
use crate::primitives::text::shortened;

const MAX_LOGGED_SQL_BYTES: usize = 2_000;

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Error {
    tracing::error!(%cause, operation = current_operation(), "the database is unavailable");
    try_again()
}

fn try_again() -> Error {
    ErrorCode::Unavailable.with_message("The database is unavailable. Try again shortly.").retry_after(1)
}

impl From<sqlx::Error> for Error {
    #[track_caller]
    fn from(error: sqlx::Error) -> Self {
        of_statement(error, None, Location::caller())
    }
}

/// Logs and converts the error of a statement that was built at the source line `at`. The statement has only
/// placeholders, so no values are logged.
pub(super) fn of_statement(error: sqlx::Error, sql: Option<&str>, at: &Location) -> Error {
    use sqlx::Error::{ColumnDecode, Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
    let (summary, converted) = match &error {
        Database(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => (
            "a statement violated a constraint",
            ErrorCode::Conflict.with_message("The request conflicted with a concurrent change. Try again."),
        ),
        Database(cause) if is_transient(cause.as_ref()) => ("the database is unavailable", try_again()),
        Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed => {
            ("the database is unavailable", try_again())
        }
        _ => ("internal error", Error::already_logged()),
    };
    let cause = match error {
        // The decoder's message may quote the value.
        ColumnDecode { index, .. } => format!("column {index} holds a value of the wrong type or format"),
        other => other.to_string(),
    };
    let on_one_line = |sql: &str| sql.split_whitespace().collect::<Vec<_>>().join(" ");
    let statement = sql.map(|sql| shortened(&on_one_line(sql), MAX_LOGGED_SQL_BYTES));
    tracing::error!(%cause, operation = current_operation(), %at, statement, "{summary}");
    converted
}

/// Whether the database, not the query, is at fault: busy, full, read-only or shutting down.
fn is_transient(error: &dyn sqlx::error::DatabaseError) -> bool {
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
        // BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL, CANTOPEN; extended codes share the low byte.
        code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 5..=8 | 10 | 13 | 14))
    } else {
        ["08", "25006", "25P03", "28", "3D", "40", "53", "55", "57", "58"].iter().any(|class| code.starts_with(class))
    }
}
