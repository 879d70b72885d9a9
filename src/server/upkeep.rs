//! Tidying that every node does now and then. Each step is safe to run on several at once.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::auth::Gate;
use crate::error::Result;
use crate::runs;
use crate::store::Store;
use crate::time::Time;

const PAUSE: Duration = Duration::from_secs(10);

pub async fn run(store: Store, gate: Arc<Gate>, stop: CancellationToken) {
    while !stop.is_cancelled() {
        for outcome in [runs::fail_abandoned(&store, &gate).await, forget_expired(&store).await] {
            if let Err(error) = outcome {
                tracing::warn!(%error, "upkeep failed, and will be tried again");
            }
        }
        stop.run_until_cancelled(tokio::time::sleep(PAUSE)).await;
    }
}

async fn forget_expired(store: &Store) -> Result<()> {
    let mut transaction = store.begin().await?;
    for table in ["idempotency_keys", "used_confirmations"] {
        store
            .sql("DELETE FROM ")
            .push(table)
            .push(" WHERE expires_at < $1")
            .bind(Time::now())
            .run(&mut transaction)
            .await?;
    }
    transaction.commit().await
}
