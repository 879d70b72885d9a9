//! Reads the epoch from PostgreSQL on a dedicated connection outside the pool. The same read serves as a health check,
//! and the connection is also used to end the transactions of stalled nodes.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{ConnectOptions, PgConnection, PgPool};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{Changes, Epoch, READ_CHANGES, READ_EPOCH};
use crate::primitives::error::Result;
use crate::store::error::unavailable;

const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// Ends all transactions of any other node that has left a transaction idle for 5 seconds. Ending only the idle one is
/// not enough: the node's waiting transactions would each take the lock next and stall too.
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
    pub fn start(pool: PgPool, changes: Arc<Changes>) -> Self {
        let (commands, receiver) = mpsc::unbounded_channel();
        tokio::spawn(serve_commands(pool, changes, receiver));
        Self(commands)
    }

    /// Returns the epoch from a query that starts after this call does. Concurrent calls share one query.
    pub async fn epoch(&self) -> Result<Epoch> {
        let (reply, receiver) = oneshot::channel();
        let _ = self.0.send(Command::Epoch(reply));
        receiver.await.map_err(unavailable)?
    }

    pub fn evict_stalled_nodes(&self) {
        let _ = self.0.send(Command::Evict);
    }
}

async fn serve_commands(pool: PgPool, changes: Arc<Changes>, mut receiver: mpsc::UnboundedReceiver<Command>) {
    let (mut commands, mut saved) = (Vec::new(), None);
    while receiver.recv_many(&mut commands, usize::MAX).await > 0 {
        let should_evict = commands.iter().any(|command| matches!(command, Command::Evict));
        let epoch = match timeout(READ_TIMEOUT, read(&pool, &changes, &mut saved, should_evict)).await {
            Ok(epoch) => epoch.map_err(unavailable),
            Err(elapsed) => Err(unavailable(elapsed)),
        };
        for command in commands.drain(..) {
            if let Command::Epoch(reply) = command {
                let _ = reply.send(epoch.clone());
            }
        }
    }
}

struct Reader {
    connection: PgConnection,
    /// The stored counter at this connection's last read.
    last_seen: Option<i64>,
}

/// Reads the epoch, reconnecting if necessary. Keeps the connection for reuse only if the read succeeds.
async fn read(pool: &PgPool, changes: &Changes, saved: &mut Option<Reader>, should_evict: bool) -> sqlx::Result<Epoch> {
    // If the saved connection fails, try a new one, since the database may have restarted.
    if let Some(mut reader) = saved.take()
        && let Ok(epoch) = reader.read(changes, should_evict).await
    {
        *saved = Some(reader);
        return Ok(epoch);
    }
    let mut reader = Reader { connection: pool.connect_options().connect().await?, last_seen: None };
    let epoch = reader.read(changes, should_evict).await?;
    *saved = Some(reader);
    Ok(epoch)
}

impl Reader {
    async fn read(&mut self, changes: &Changes, should_evict: bool) -> sqlx::Result<Epoch> {
        if should_evict && let Err(error) = sqlx::query(EVICT_STALLED_NODES).execute(&mut self.connection).await {
            tracing::warn!(%error, "cannot look for stalled nodes");
        }
        let stored = sqlx::query_scalar(READ_EPOCH).fetch_one(&mut self.connection).await?;
        let mut subjects = Vec::new();
        if let Some(unread) = Changes::unread(self.last_seen, stored) {
            let query = sqlx::query_scalar(READ_CHANGES).bind(unread.start()).bind(unread.end());
            subjects = query.fetch_all(&mut self.connection).await?;
        }
        Ok(changes.record(self.last_seen.replace(stored), stored, &subjects))
    }
}
