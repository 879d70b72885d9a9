//! Usage rollups: counts of each key's calls by day, route and latency bucket.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::entry::{Decision, Entry};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::KeyId;
use crate::store::{Store, Transaction, Write, row};

const ADD_CALLS: Write = Write::insert(
    "key_calls",
    "key_id, day, route, latency_bucket, requests, denied, scopes_used",
)
.on_conflict(
    "ON CONFLICT (key_id, day, route, latency_bucket) DO UPDATE SET requests = key_calls.requests + excluded.requests,
            denied = key_calls.denied + excluded.denied, scopes_used = key_calls.scopes_used | excluded.scopes_used",
);
const NOTE_LAST_USE: Write = Write::update(
    "key_meters",
    "key_id, used_at, ip",
    "last_used_at = input.used_at, last_used_ip = input.ip",
    "key_meters.key_id = input.key_id AND COALESCE(last_used_at, 0) <= input.used_at",
);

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

/// A key, a day, a latency bucket and a route. Like [`Counts`], it is stored as JSON in `pending_usage`.
pub(super) type Group = (KeyId, i64, i64, Cow<'static, str>);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Counts {
    requests: i64,
    denied: i64,
    scopes: i64,
    /// The time and the IP address of the last call that authenticated.
    last: Option<(i64, IpAddr)>,
}

/// Counts to add to the rollups. They are sorted, so that all nodes lock rows in the same order and cannot deadlock.
#[derive(Default)]
pub(super) struct Rollup(pub BTreeMap<Group, Counts>);

impl Rollup {
    pub fn count(&mut self, entry: &Entry) {
        let Some(key_id) = entry.actor.key_id() else { return };
        let (day, route) = (entry.at.start_of_day().unix_millis(), entry.route.unwrap_or(entry.action));
        let ip = entry.ip.filter(|_| entry.reason != Some(ErrorCode::Unauthorized));
        let counts = Counts {
            requests: 1,
            denied: i64::from(entry.decision == Decision::Deny),
            scopes: entry.scopes_used,
            last: ip.map(|ip| (entry.at.unix_millis(), ip)),
        };
        self.add((key_id, day, bucket_of(entry.latency_micros), route.into()), counts);
    }

    pub fn add(&mut self, group: Group, more: Counts) {
        let counts = self.0.entry(group).or_default();
        counts.requests += more.requests;
        counts.denied += more.denied;
        counts.scopes |= more.scopes;
        counts.last = counts.last.max(more.last);
    }

    /// Adds the counts to `key_calls`, and updates each key's last use.
    pub async fn write(self, store: &Store, transaction: &mut Transaction) -> Result<()> {
        let mut last_uses = BTreeMap::new();
        for ((key_id, day, bucket, route), Counts { requests, denied, scopes, last }) in self.0 {
            transaction.write(&ADD_CALLS, row![key_id, day, &*route, bucket, requests, denied, scopes]).await?;
            if let Some(last) = last {
                last_uses.entry(key_id).and_modify(|latest| *latest = last.max(*latest)).or_insert(last);
            }
        }
        if last_uses.is_empty() {
            return Ok(());
        }
        // Runs lock meters in this order. The update alone would lock them in any order.
        let meters = store.sql("SELECT key_id FROM key_meters WHERE key_id IN (SELECT id FROM input) ORDER BY key_id");
        let keys = last_uses.keys().map(|id| row![*id]).collect();
        meters.with_input("id", keys).for_no_key_update(transaction).exists().await?;
        for (key_id, (at, ip)) in last_uses {
            transaction.write(&NOTE_LAST_USE, row![key_id, at, ip.to_string()]).await?;
        }
        Ok(())
    }
}
