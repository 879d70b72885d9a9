//! The database: SQLite or PostgreSQL behind one set of queries.

mod argument;
mod care;
mod epoch;
mod open;
mod query;

use std::sync::Arc;

use sqlx::{PgPool, Postgres, Sqlite, SqlitePool};

pub use argument::{Argument, Bind, Stored};
pub use epoch::{Epoch, Remembered};
pub use open::Location;
pub use query::{Query, Record};

use crate::error::{Code, Error, Result};

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    pools: Pools,
    epoch: epoch::Reader,
}

enum Pools {
    /// SQLite takes one writer at a time, so writers queue for one connection instead of spinning.
    Sqlite {
        readers: SqlitePool,
        writer: SqlitePool,
    },
    Postgres(PgPool),
}

/// A write transaction, rolled back if dropped. It runs only queries that a [`Store`] made.
pub struct Transaction(Connection);

enum Connection {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>),
}

impl Store {
    pub fn sql(&self, text: impl Into<String>) -> Query<'_> {
        Query::new(self, text.into())
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Ok(Transaction(match &self.0.pools {
            // A deferred transaction fails at once when it finds another process writing.
            Pools::Sqlite { writer, .. } => Connection::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await?),
            Pools::Postgres(pool) => Connection::Postgres(pool.begin().await?),
        }))
    }

    pub async fn close(&self) {
        match &self.0.pools {
            Pools::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Pools::Postgres(pool) => pool.close().await,
        }
    }
}

impl Transaction {
    pub async fn commit(self) -> Result<()> {
        match self.0 {
            Connection::Sqlite(transaction) => Ok(transaction.commit().await?),
            Connection::Postgres(transaction) => Ok(transaction.commit().await?),
        }
    }
}

fn unavailable(cause: impl std::fmt::Display) -> Error {
    tracing::error!(%cause, "the database is unavailable");
    Code::Unavailable.because("The database is unavailable. Try again shortly.").retry_after(1)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
        match &error {
            Database(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => {
                Code::Conflict.because("This clashed with a change made at the same time. Try again.")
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
        ["08", "25006", "28", "3D", "40", "53", "55", "57", "58"].iter().any(|class| code.starts_with(class))
    }
}
