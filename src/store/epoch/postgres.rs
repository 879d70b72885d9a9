//! One PostgreSQL connection outside the pool. It reads the epoch for every request, and so knows whether the database is there.

use std::time::Duration;

use sqlx::{ConnectOptions, PgConnection, PgPool};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{Epoch, READ_EPOCH};
use crate::primitives::error::Result;
use crate::store::error::unavailable;

const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// Ends every transaction of a node that has left one idle. Those that queue behind it would each take the lock in turn.
const EVICT_STALLED_NODES: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND xact_start IS NOT NULL AND application_name IN (
        SELECT application_name FROM pg_stat_activity
        WHERE application_name LIKE 'keyward %' AND application_name <> current_setting('application_name')
          AND state = 'idle in transaction' AND state_change < now() - interval '5 seconds')";

pub struct PgMonitor(mpsc::UnboundedSender<Command>);

enum Command {
    Epoch(oneshot::Sender<Result<Epoch>>),
    Evict,
}

impl PgMonitor {
    pub fn start(pool: PgPool) -> Self {
        let (commands, receiver) = mpsc::unbounded_channel();
        tokio::spawn(serve_commands(pool, receiver));
        Self(commands)
    }

    /// The epoch, from a query that starts after this call does. Concurrent callers share one.
    pub async fn epoch(&self) -> Result<Epoch> {
        let (reply, receiver) = oneshot::channel();
        let _ = self.0.send(Command::Epoch(reply));
        receiver.await.map_err(unavailable)?
    }

    pub fn evict_stalled_nodes(&self) {
        let _ = self.0.send(Command::Evict);
    }
}

async fn serve_commands(pool: PgPool, mut receiver: mpsc::UnboundedReceiver<Command>) {
    let (mut commands, mut kept) = (Vec::new(), None);
    while receiver.recv_many(&mut commands, usize::MAX).await > 0 {
        let evicts = commands.iter().any(|command| matches!(command, Command::Evict));
        let epoch = match timeout(READ_TIMEOUT, read(&pool, &mut kept, evicts)).await {
            Ok(epoch) => epoch.map(Epoch).map_err(unavailable),
            Err(elapsed) => Err(unavailable(elapsed)),
        };
        for command in commands.drain(..) {
            if let Command::Epoch(reply) = command {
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
