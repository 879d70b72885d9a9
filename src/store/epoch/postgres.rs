//! One PostgreSQL connection outside the pool. It reads the epoch for every request, and so knows whether the database is there.

use std::time::Duration;

use sqlx::{ConnectOptions, PgConnection, PgPool};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{Epoch, READ_EPOCH};
use crate::primitives::error::Result;
use crate::store::error::unavailable;

const PATIENCE: Duration = Duration::from_secs(5);

/// Ends every transaction of a node that has left one idle. Those that queue behind it would each take the lock in turn.
const EVICT_STALLED_NODES: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND xact_start IS NOT NULL AND application_name IN (
        SELECT application_name FROM pg_stat_activity
        WHERE application_name LIKE 'keyward %' AND application_name <> current_setting('application_name')
          AND state = 'idle in transaction' AND state_change < now() - interval '5 seconds')";

pub struct Lookout(mpsc::UnboundedSender<Ask>);

enum Ask {
    Epoch(oneshot::Sender<Result<Epoch>>),
    Evict,
}

impl Lookout {
    pub fn start(pool: PgPool) -> Self {
        let (asks, receiver) = mpsc::unbounded_channel();
        tokio::spawn(answer(pool, receiver));
        Self(asks)
    }

    /// The epoch, from a query that starts after this call does. Concurrent callers share one.
    pub async fn epoch(&self) -> Result<Epoch> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send(Ask::Epoch(reply));
        answer.await.map_err(unavailable)?
    }

    pub fn evict_stalled_nodes(&self) {
        let _ = self.0.send(Ask::Evict);
    }
}

async fn answer(pool: PgPool, mut receiver: mpsc::UnboundedReceiver<Ask>) {
    let (mut asks, mut kept) = (Vec::new(), None);
    while receiver.recv_many(&mut asks, usize::MAX).await > 0 {
        let evicts = asks.iter().any(|ask| matches!(ask, Ask::Evict));
        let epoch = match timeout(PATIENCE, read(&pool, &mut kept, evicts)).await {
            Ok(epoch) => epoch.map(Epoch).map_err(unavailable),
            Err(elapsed) => Err(unavailable(elapsed)),
        };
        for ask in asks.drain(..) {
            if let Ask::Epoch(reply) = ask {
                let _ = reply.send(epoch.clone());
            }
        }
    }
}

/// The connection is kept only if it has answered.
async fn read(pool: &PgPool, kept: &mut Option<PgConnection>, evicts: bool) -> sqlx::Result<i64> {
    // An old one may have died with a database that is back by now.
    if let Some(mut connection) = kept.take()
        && let Ok(epoch) = read_on(&mut connection, evicts).await
    {
        *kept = Some(connection);
        return Ok(epoch);
    }
    let mut connection = pool.connect_options().connect().await?;
    let epoch = read_on(&mut connection, evicts).await?;
    *kept = Some(connection);
    Ok(epoch)
}

async fn read_on(connection: &mut PgConnection, evicts: bool) -> sqlx::Result<i64> {
    if evicts && let Err(error) = sqlx::query(EVICT_STALLED_NODES).execute(&mut *connection).await {
        tracing::warn!(%error, "cannot look for stalled nodes");
    }
    sqlx::query_scalar(READ_EPOCH).fetch_one(connection).await
}
