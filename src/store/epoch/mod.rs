//! Caches rows without ever serving a stale one.
//!
//! When a row changes that a node may cache, a trigger increments `instance.epoch` and names the row in `epoch_changes`.
//! Each request reads the counter. If it has risen, the node reads what changed, and stops using the cached values that
//! depend on it. So a revocation by any process applies to the very next request.

mod changes;
mod postgres;
mod sqlite;

use std::hash::Hash;
use std::sync::Arc;

pub(super) use changes::Changes;
pub use changes::{Dependency, Epoch};
pub(super) use postgres::PgMonitor;
pub(super) use sqlite::SqliteEpochReader;

use crate::primitives::error::Result;

const READ_EPOCH: &str = "SELECT epoch FROM instance";
const READ_CHANGES: &str = "SELECT subject FROM epoch_changes WHERE epoch BETWEEN $1 AND $2";

/// A bounded cache whose entries are valid until something that they depend on changes.
pub struct EpochCache<K, V> {
    entries: moka::sync::Cache<K, Arc<Entry<V>>>,
    changes: Arc<Changes>,
}

struct Entry<V> {
    value: V,
    loaded_in: Epoch,
    depends_on: Box<[Dependency]>,
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> EpochCache<K, V> {
    pub(super) fn new(changes: Arc<Changes>, capacity: u64) -> Self {
        Self { entries: moka::sync::Cache::new(capacity), changes }
    }

    /// Returns the cached value, or loads it. `load` also returns everything that the value depends on.
    ///
    /// `None` is not cached, because most inserts do not increment the epoch, and lookups of invalid keys must not fill
    /// the cache.
    pub async fn get_or_load(
        &self,
        epoch: Epoch,
        key: K,
        load: impl Future<Output = Result<Option<(V, Vec<Dependency>)>>>,
    ) -> Result<Option<V>> {
        if let Some(entry) = self.entries.get(&key)
            && self.changes.are_unchanged_since(entry.loaded_in, &entry.depends_on)
        {
            return Ok(Some(entry.value.clone()));
        }
        // Box the load while it runs, to keep this function's future small for cache hits.
        let Some((value, depends_on)) = Box::pin(load).await? else { return Ok(None) };
        self.entries
            .insert(key, Arc::new(Entry { value: value.clone(), loaded_in: epoch, depends_on: depends_on.into() }));
        Ok(Some(value))
    }
}
