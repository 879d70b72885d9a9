//! Remembering rows without ever trusting an old one.
//!
//! Triggers raise `instance.epoch` with every change to a key, a person, an agent or an
//! organization. Each request reads the epoch afresh, and uses a remembered row only if it was
//! loaded under that same epoch. So a revocation by any process holds for the very next request.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::Mutex;

use super::{Store, unavailable};
use crate::error::Result;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(i64);

#[derive(Default)]
pub(super) struct Reader {
    reads_started: AtomicU64,
    latest: Mutex<Option<(u64, Result<Epoch>)>>,
}

impl Store {
    /// The epoch, from a query that started after this call did. Concurrent callers share one.
    pub async fn epoch(&self) -> Result<Epoch> {
        let reader = &self.0.epoch;
        let started_before_us = reader.reads_started.load(SeqCst);
        let mut latest = reader.latest.lock().await;
        if let Some((read, epoch)) = &*latest
            && *read > started_before_us
        {
            return epoch.clone();
        }
        let read = reader.reads_started.fetch_add(1, SeqCst) + 1;
        let query = self.sql("SELECT epoch FROM instance").found("instance");
        let epoch = match tokio::time::timeout(PATIENCE, query).await {
            Ok(row) => row.map(|(epoch,)| Epoch(epoch)),
            Err(elapsed) => Err(unavailable(elapsed)),
        };
        *latest = Some((read, epoch.clone()));
        epoch
    }
}

/// A bounded cache whose entries are good for one epoch.
pub struct Remembered<K, V>(moka::sync::Cache<K, (Epoch, V)>);

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Remembered<K, V> {
    pub fn new(capacity: u64) -> Self {
        Self(moka::sync::Cache::new(capacity))
    }

    /// Absence is not remembered: new rows do not raise the epoch, and junk must not fill the cache.
    pub async fn get_or_load(
        &self,
        epoch: Epoch,
        key: K,
        load: impl Future<Output = Result<Option<V>>>,
    ) -> Result<Option<V>> {
        if let Some((loaded_in, value)) = self.0.get(&key)
            && loaded_in == epoch
        {
            return Ok(Some(value));
        }
        let value = load.await?;
        if let Some(value) = &value {
            self.0.insert(key, (epoch, value.clone()));
        }
        Ok(value)
    }
}
