//! Holds the usage counts of sharded keys, and adds them to the rollups in the background.
//!
//! Updating a key's rollups costs about the same for one call as for a hundred. So a batch only appends these counts,
//! in the same transaction as its audit rows, and any node later adds up one shard at a time.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::rollup::{Counts, Group, Rollup};
use super::shards::SHARDS;
use crate::primitives::error::Result;
use crate::primitives::id::{AuditId, Id};
use crate::primitives::time::Time;
use crate::store::{Json, Store, Transaction, Write, row};

/// While new counts keep arriving, each shard is merged about this often.
const MERGE_INTERVAL: Duration = Duration::from_secs(20);
/// Once no counts have arrived for this long, the rest are merged without pauses.
const QUIET_AFTER: Duration = Duration::from_millis(1500);

const INSERT: Write = Write::insert("pending_usage", "id, shard, counts");

pub(super) async fn append(transaction: &mut Transaction, shards: BTreeMap<i64, Rollup>) -> Result<()> {
    for (shard, rollup) in shards {
        transaction.write(&INSERT, row![AuditId::generate(), shard, Json(Vec::from_iter(rollup.0))]).await?;
    }
    Ok(())
}

/// Merges the shard that has waited longest, and so on until none is left.
pub async fn merge_pending_usage(store: &Store, stop: &CancellationToken) -> Result<()> {
    let oldest = "SELECT shard, (SELECT MAX(id) FROM pending_usage) FROM pending_usage ORDER BY id LIMIT 1";
    while !stop.is_cancelled()
        && let Some((shard, newest)) = store.sql(oldest).optional::<(i64, AuditId)>().await?
    {
        merge(store, shard).await?;
        if Time::now() < newest.generated_at() + QUIET_AFTER {
            stop.run_until_cancelled(tokio::time::sleep(MERGE_INTERVAL / SHARDS)).await;
        }
    }
    Ok(())
}

async fn merge(store: &Store, shard: i64) -> Result<()> {
    let (mut transaction, mut rollup) = (store.begin_batch().await?, Rollup::default());
    let query = store.sql("DELETE FROM pending_usage WHERE shard = $1 RETURNING counts").bind(shard);
    for (Json(counts),) in query.within(&mut transaction).all::<(Json<Vec<(Group, Counts)>>,)>().await? {
        counts.into_iter().for_each(|(group, counts)| rollup.add(group, counts));
    }
    rollup.write(store, &mut transaction).await?;
    transaction.commit().await
}
