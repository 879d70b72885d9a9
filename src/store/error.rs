//! Converts database errors: an unavailable database is a 503, a unique or foreign key violation is a 409, and anything
//! else is a 500.

use crate::primitives::error::{Error, ErrorCode};

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Error {
    tracing::error!(%cause, "the database is unavailable");
    ErrorCode::Unavailable.with_message("The database is unavailable. Try again shortly.").retry_after(1)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
        match &error {
            Database(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => {
                ErrorCode::Conflict.with_message("The request conflicted with a concurrent change. Try again.")
            }
            Database(cause) if is_transient(cause.as_ref()) => unavailable(error),
            Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed => unavailable(error),
            _ => Self::internal(error),
        }
    }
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
