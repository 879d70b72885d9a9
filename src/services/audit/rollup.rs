//! Usage rollups: counts of each key's calls by day, route and latency bucket.

use std::collections::BTreeMap;

use super::entry::{Decision, Entry};
use crate::primitives::error::{ErrorCode, Result};
use crate::store::{Store, Transaction};

/// Latency buckets grow by this ratio, so a bucket's midpoint is within 4% of every value in the bucket.
const BUCKET_RATIO: f64 = 1.08;

fn bucket_of(micros: i64) -> i64 {
    (micros.max(1) as f64).log(BUCKET_RATIO) as i64
}

/// The 95th percentile latency, from `(bucket, count)` pairs in ascending bucket order.
pub fn p95_millis(buckets: &[(i64, i64)]) -> Option<f64> {
    let total: i64 = buckets.iter().map(|(_, count)| count).sum();
    let mut seen = 0;
    let (bucket, _) = buckets.iter().find(|(_, count)| {
        seen += count;
        seen * 100 >= total * 95
    })?;
    Some(BUCKET_RATIO.powf(*bucket as f64 + 0.5).round() / 1000.0)
}

/// Adds `entries` to the rollups and updates each key's last use. Both maps are sorted, so that all nodes lock rows in
/// the same order and cannot deadlock.
pub(super) async fn count<'a>(
    store: &Store,
    transaction: &mut Transaction,
    entries: impl Iterator<Item = &'a Entry>,
) -> Result<()> {
    let (mut calls, mut last_uses) = (BTreeMap::new(), BTreeMap::new());
    for entry in entries {
        let Some(key_id) = entry.actor.key_id() else { continue };
        let group =
            (key_id, entry.at.start_of_day(), entry.route.unwrap_or(entry.action), bucket_of(entry.latency_micros));
        let (requests, denied, scopes_used): &mut (i64, i64, i64) = calls.entry(group).or_default();
        *requests += 1;
        *denied += i64::from(entry.decision == Decision::Deny);
        *scopes_used |= entry.scopes_used;
        if let Some(ip) = entry.ip.filter(|_| entry.reason != Some(ErrorCode::Unauthorized)) {
            last_uses.insert(key_id, (entry.at, ip));
        }
    }

    let last_uses: Vec<_> = last_uses.into_iter().collect();
    for rows in super::statement_chunks(&last_uses) {
        let query =
            store.sql("UPDATE key_meters SET last_used_at = used.column2, last_used_ip = used.column3 FROM (VALUES ");
        let query = query.push_rows(rows, |row, (key_id, (at, ip))| {
            row.push_value(*key_id).then_value(*at).then_value(ip.to_string())
        });
        query
            .push(") AS used WHERE key_id = used.column1 AND COALESCE(last_used_at, 0) <= used.column2")
            .execute(transaction)
            .await?;
    }
    let calls: Vec<_> = calls.into_iter().collect();
    for rows in super::statement_chunks(&calls) {
        store
            .sql("INSERT INTO key_calls AS so_far (key_id, day, route, latency_bucket, requests, denied, scopes_used) VALUES ")
            .push_rows(rows, |row, ((key_id, day, route, bucket), (requests, denied, scopes))| {
                row.push_value(*key_id).then_value(*day).then_value(*route).then_value(*bucket).then_value(*requests).then_value(*denied).then_value(*scopes)
            })
            .push(" ON CONFLICT (key_id, day, route, latency_bucket) DO UPDATE SET requests = so_far.requests + excluded.requests,
                    denied = so_far.denied + excluded.denied, scopes_used = so_far.scopes_used | excluded.scopes_used")
            .execute(transaction)
            .await?;
    }
    Ok(())
}
