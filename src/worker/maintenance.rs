//! Periodic recovery and cleanup. Every node runs it, and each step is safe to run on several nodes at once.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::auth::AuthState;
use crate::features::{keys, runs};
use crate::primitives::error::Result;
use crate::primitives::id::{AuditId, Id};
use crate::primitives::limits::{DELIVERY_RETENTION_DAYS, NOTIFICATION_RETENTION_DAYS};
use crate::primitives::time::{DAY, Time};
use crate::store::Store;

const INTERVAL: Duration = Duration::from_secs(10);

/// The tables whose rows expire: the table, its timestamp column, and the days to keep a row after that timestamp.
const RETENTION: [(&str, &str, u32); 6] = [
    ("signups", "expires_at", 1),
    ("key_calls", "day", 366),
    ("idempotency_keys", "expires_at", 0),
    ("used_confirmations", "expires_at", 0),
    ("deliveries", "created_at", DELIVERY_RETENTION_DAYS),
    ("notifications", "created_at", NOTIFICATION_RETENTION_DAYS),
];

pub async fn run_maintenance(store: Store, auth_state: Arc<AuthState>, stop: CancellationToken) {
    while !stop.is_cancelled() {
        let outcomes = [
            runs::fail_abandoned(&store, &auth_state).await,
            keys::announce_expiring(&store, &auth_state).await,
            purge_expired(&store, &auth_state).await,
        ];
        for error in outcomes.into_iter().filter_map(Result::err) {
            tracing::warn!(%error, "maintenance failed, and will be retried");
        }
        auth_state.stop_idle_evaluators();
        stop.run_until_cancelled(tokio::time::sleep(INTERVAL)).await;
    }
}

async fn purge_expired(store: &Store, auth_state: &AuthState) -> Result<()> {
    let now = Time::now();
    let mut transaction = store.begin().await?;
    for (table, column, days) in RETENTION {
        store
            .sql(format!("DELETE FROM {table} WHERE {column} < $1"))
            .bind(now - DAY * days)
            .execute(&mut transaction)
            .await?;
    }
    // Audit rows are deleted in batches, so that other writers are not blocked for long.
    let oldest_kept = AuditId::first_at(now - DAY * auth_state.services.settings.audit_retention_days);
    store
        .sql("DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE id < $1 ORDER BY id LIMIT 20000)")
        .bind(oldest_kept)
        .execute(&mut transaction)
        .await?;
    // Settles orphaned reservations as spent. If a run's agent is deleted and its node then dies, nothing else settles
    // them.
    store
        .sql("UPDATE charges SET state = 'spent' WHERE state = 'reserved' AND created_at < $1
              AND NOT EXISTS (SELECT 1 FROM agents WHERE id = charges.agent_id) AND cause_id NOT IN (SELECT subject_id FROM jobs)")
        .bind(now - auth_state.services.outbound.timeout * 2)
        .execute(&mut transaction)
        .await?;
    transaction.commit().await
}
