//! Connecting to the database and bringing its schema up to date.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use futures::TryFutureExt;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection, Executor, PgConnection};

use super::{EpochReader, PgMonitor, Pools, Shared, SqliteEpochReader, Store};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection that has just answered is taken to be alive.
const TRUSTED_FOR: Duration = Duration::from_secs(1);

pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Location {
    /// The error never repeats the URL, which may hold a password.
    pub fn from_url(url: &str) -> anyhow::Result<Self> {
        match url.trim().split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                Ok(Self::Postgres(Box::new(PgConnectOptions::from_str(url.trim())?)))
            }
            Some(("sqlite", _)) if !url.contains("memory") => {
                Ok(Self::Sqlite(SqliteConnectOptions::from_str(url.trim())?.get_filename().to_owned()))
            }
            _ => bail!("expected postgres://... or sqlite://PATH"),
        }
    }
}

impl Store {
    pub async fn open(location: &Location) -> anyhow::Result<Self> {
        let pools = match location {
            Location::Sqlite(path) => {
                open_sqlite(path).await.with_context(|| format!("cannot open {}", path.display()))?
            }
            Location::Postgres(options) => {
                open_postgres(options).await.context("cannot open the database at KEYWARD_DATABASE_URL")?
            }
        };
        let epoch_reader = match &pools {
            Pools::Sqlite { writer, .. } => EpochReader::Sqlite(Box::new(SqliteEpochReader::new(
                writer.connect_options().get_filename().to_owned(),
            ))),
            Pools::Postgres(pool) => EpochReader::Postgres(PgMonitor::start(pool.clone())),
        };
        Ok(Self(Arc::new(Shared { pools, epoch_reader })))
    }
}

async fn open_sqlite(path: &std::path::Path) -> anyhow::Result<Pools> {
    let options = SqliteConnectOptions::new().filename(path).busy_timeout(ACQUIRE_TIMEOUT).disable_statement_logging();
    // FULL, because an acknowledged revocation must survive a power cut.
    let writing = options.clone().journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
    // With many keys in use, a batch of audit rows changes thousands of index pages. This is in KiB, and in pages.
    let writing = writing.pragma("cache_size", "-8000").pragma("wal_autocheckpoint", "16000");
    let pool = |size| {
        SqlitePoolOptions::new().max_connections(size).test_before_acquire(false).acquire_timeout(ACQUIRE_TIMEOUT)
    };
    let writer = pool(1).connect_with(writing).await.map_err(|error| explain(error.into()))?;
    migrator(sqlx::migrate!("migrations/sqlite")).run(&writer).await.map_err(explain)?;
    // A reader spends most of its turn waiting for a busy core. Its cache is small, since every commit empties it.
    let readers = pool(16).connect_lazy_with(options.pragma("query_only", "ON").pragma("cache_size", "-400"));
    Ok(Pools::Sqlite { readers, writer })
}

async fn open_postgres(options: &PgConnectOptions) -> anyhow::Result<Pools> {
    // The name tells one node's connections from another's.
    let name = format!("keyward {:08x}", rand::random::<u32>());
    let options = options.clone().application_name(&name).disable_statement_logging();
    // Connected directly: a pool would retry, and then report only that it timed out.
    let mut connection = tokio::time::timeout(ACQUIRE_TIMEOUT, options.connect()).await.context("no answer")??;
    migrator(sqlx::migrate!("migrations/postgres")).run(&mut connection).await.map_err(explain)?;
    connection.close().await?;
    let pool = PgPoolOptions::new()
        .max_connections(16)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .after_connect(|connection, _| {
            // Frees what a node that has died in silence still holds, even if nobody waits for it.
            Box::pin(connection.execute("SET idle_in_transaction_session_timeout = '30s'").map_ok(drop))
        })
        .before_acquire(|connection, usage| {
            Box::pin(async move { if usage.idle_for < TRUSTED_FOR { Ok(true) } else { answers(connection).await } })
        })
        // The pool's own check has no time limit, so connections that are cut off would use it up.
        .after_release(|connection, _| Box::pin(answers(connection)));
    Ok(Pools::Postgres(pool.connect_lazy_with(options)))
}

async fn answers(connection: &mut PgConnection) -> sqlx::Result<bool> {
    let pong = tokio::time::timeout(ACQUIRE_TIMEOUT / 3, connection.ping()).await;
    pong.map_err(std::io::Error::from)?.map(|()| true)
}

/// The shared migrations and one database's own, in one numbering.
fn migrator(own: Migrator) -> Migrator {
    let shared = sqlx::migrate!("migrations/shared");
    Migrator::with_migrations(shared.iter().chain(own.iter()).cloned().collect())
}

fn explain(error: MigrateError) -> anyhow::Error {
    match error {
        MigrateError::VersionMissing(version) => {
            anyhow!(
                "it was written by a newer Keyward (schema version {version}) and was left untouched; upgrade this binary"
            )
        }
        // SQLITE_CORRUPT and SQLITE_NOTADB.
        MigrateError::Execute(sqlx::Error::Database(cause)) if matches!(cause.code().as_deref(), Some("11" | "26")) => {
            anyhow!("it is damaged ({}); restore a backup", cause.message())
        }
        MigrateError::Execute(cause) => cause.into(),
        other => other.into(),
    }
}
