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

impl From<rusqlite::Error> for Error {
    #[track_caller]
    fn from(error: rusqlite::Error) -> Self {
        of_statement(error, None, Location::caller())
    }
}

pub(super) enum Kind {
    Conflict,
    /// The database, not the query, is at fault: it is busy, full, read-only or shutting down.
    Unavailable,
    Internal,
}

/// An error from either driver.
pub(super) trait DriverError {
    fn kind(&self) -> Kind;

    /// The message, without any stored value.
    fn cause(&self) -> String;
}

impl DriverError for sqlx::Error {
    fn kind(&self) -> Kind {
        const UNAVAILABLE: [&str; 10] = ["08", "25006", "25P03", "28", "3D", "40", "53", "55", "57", "58"];
        let is_unavailable = |code: &str| UNAVAILABLE.iter().any(|class| code.starts_with(class));
        match self {
            Self::Database(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => Kind::Conflict,
            Self::Database(cause) if is_unavailable(&cause.code().unwrap_or_default()) => Kind::Unavailable,
            Self::Io(_) | Self::Tls(_) | Self::Protocol(_) | Self::PoolTimedOut | Self::PoolClosed => Kind::Unavailable,
            _ => Kind::Internal,
        }
    }

    fn cause(&self) -> String {
        match self {
            // The decoder's message may quote the value.
            Self::ColumnDecode { index, .. } => format!("column {index} holds a value of the wrong type or format"),
            other => other.to_string(),
        }
    }
}

impl DriverError for rusqlite::Error {
    fn kind(&self) -> Kind {
        use rusqlite::ffi::{SQLITE_CONSTRAINT_FOREIGNKEY, SQLITE_CONSTRAINT_PRIMARYKEY, SQLITE_CONSTRAINT_UNIQUE};
        match self.sqlite_error().map_or(0, |error| error.extended_code) {
            SQLITE_CONSTRAINT_FOREIGNKEY | SQLITE_CONSTRAINT_PRIMARYKEY | SQLITE_CONSTRAINT_UNIQUE => Kind::Conflict,
            // BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL, CANTOPEN; extended codes share the low byte.
            code if matches!(code & 0xff, 5..=8 | 10 | 13 | 14) => Kind::Unavailable,
            _ => Kind::Internal,
        }
    }

    fn cause(&self) -> String {
        self.to_string()
    }
}

/// Logs and converts the error of a statement that was built at the source line `at`. The statement has only
/// placeholders, so no values are logged.
pub(super) fn of_statement(error: impl DriverError, sql: Option<&str>, at: &Location) -> Error {
    let (summary, converted) = match error.kind() {
        Kind::Conflict => (
            "a statement violated a constraint",
            ErrorCode::Conflict.with_message("The request conflicted with a concurrent change. Try again."),
        ),
        Kind::Unavailable => ("the database is unavailable", try_again()),
        Kind::Internal => ("internal error", Error::already_logged()),
    };
    let cause = error.cause();
    let on_one_line = |sql: &str| sql.split_whitespace().collect::<Vec<_>>().join(" ");
    let statement = sql.map(|sql| shortened(&on_one_line(sql), MAX_LOGGED_SQL_BYTES));
    tracing::error!(%cause, operation = current_operation(), %at, statement, "{summary}");
    converted
}
