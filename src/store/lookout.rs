//! One connection outside the pool. It reads the epoch for every request, and so knows whether the database is there.

use std::time::Duration;

use sqlx::{ConnectOptions, Connection, PgConnection, SqliteConnection};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::Pools;
use super::epoch::Epoch;
use super::failure::unavailable;
use crate::error::Result;

const PATIENCE: Duration = Duration::from_secs(5);
const READ_EPOCH: &str = "SELECT epoch FROM instance";

/// Ends every transaction of a node that has left one idle. Those that queue behind it would each take the lock in turn.
const EVICT_STALLED_NODES: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND xact_start IS NOT NULL AND application_name IN (
        SELECT application_name FROM pg_stat_activity
        WHERE application_name LIKE 'keyward %' AND application_name <> current_setting('application_name')
          AND state = 'idle in transaction' AND state_change < now() - interval '5 seconds')";

pub(super) struct Lookout {
    asks: mpsc::UnboundedSender<Ask>,
    ended: CancellationToken,
}

enum Ask {
    Epoch(oneshot::Sender<Result<Epoch>>),
    Evict,
    Close,
}

enum Line {
    Sqlite(SqliteConnection),
    Postgres(Box<PgConnection>),
}

impl Lookout {
    pub fn start(pools: Pools) -> Self {
        let ((asks, receiver), ended) = (mpsc::unbounded_channel(), CancellationToken::new());
        let on_end = ended.clone().drop_guard();
        tokio::spawn(async move { (answer(&pools, receiver).await, on_end) });
        Self { asks, ended }
    }

    /// The epoch, from a query that starts after this call does. Concurrent callers share one.
    pub async fn epoch(&self) -> Result<Epoch> {
        let (reply, answer) = oneshot::channel();
        let _ = self.asks.send(Ask::Epoch(reply));
        answer.await.map_err(unavailable)?
    }

    pub fn evict_stalled_nodes(&self) {
        let _ = self.asks.send(Ask::Evict);
    }

    pub async fn close(&self) {
        let _ = self.asks.send(Ask::Close);
        self.ended.cancelled().await;
    }
}

async fn answer(pools: &Pools, mut receiver: mpsc::UnboundedReceiver<Ask>) {
    let (mut asks, mut line) = (Vec::new(), None);
    while receiver.recv_many(&mut asks, usize::MAX).await > 0 && !asks.iter().any(|ask| matches!(ask, Ask::Close)) {
        let evicts = asks.iter().any(|ask| matches!(ask, Ask::Evict));
        let epoch = match timeout(PATIENCE, read(pools, &mut line, evicts)).await {
            Ok(epoch) => epoch.map(Epoch).map_err(unavailable),
            Err(elapsed) => Err(unavailable(elapsed)),
        };
        for ask in asks.drain(..) {
            if let Ask::Epoch(reply) = ask {
                let _ = reply.send(epoch.clone());
            }
        }
    }
    // SQLite folds its log into the file when the last connection closes.
    if let Some(Line::Sqlite(connection)) = line {
        let _ = connection.close().await;
    }
}

/// The connection is kept only if it has answered.
async fn read(pools: &Pools, kept: &mut Option<Line>, evicts: bool) -> sqlx::Result<i64> {
    // An old one may have died with a database that is back by now.
    if let Some(mut line) = kept.take()
        && let Ok(epoch) = line.read(evicts).await
    {
        *kept = Some(line);
        return Ok(epoch);
    }
    let mut line = match pools {
        Pools::Sqlite { readers, .. } => Line::Sqlite(readers.connect_options().connect().await?),
        Pools::Postgres(pool) => Line::Postgres(Box::new(pool.connect_options().connect().await?)),
    };
    let epoch = line.read(evicts).await?;
    *kept = Some(line);
    Ok(epoch)
}

impl Line {
    async fn read(&mut self, evicts: bool) -> sqlx::Result<i64> {
        // All rows, so that SQLite has ended its read by the time that they are here.
        let rows: Vec<i64> = match self {
            Self::Sqlite(connection) => sqlx::query_scalar(READ_EPOCH).fetch_all(connection).await?,
            Self::Postgres(connection) => {
                if evicts && let Err(error) = sqlx::query(EVICT_STALLED_NODES).execute(&mut **connection).await {
                    tracing::warn!(%error, "cannot look for stalled nodes");
                }
                sqlx::query_scalar(READ_EPOCH).fetch_all(&mut **connection).await?
            }
        };
        rows.first().copied().ok_or(sqlx::Error::RowNotFound)
    }
}
