//! Caches rows without ever serving a stale one.
//!
//! Triggers increment `instance.epoch` whenever a key, a person, an agent, a policy, an issuer or an organization
//! changes. Each request reads the current epoch, and uses a cached row only if the row was loaded in that epoch. So a
//! revocation by any process applies to the very next request.

mod postgres;
mod sqlite;

use std::hash::Hash;

pub(super) use postgres::PgMonitor;
pub(super) use sqlite::SqliteEpochReader;

use crate::primitives::error::Result;

pub(super) const READ_EPOCH: &str = "SELECT epoch FROM instance";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(pub(super) i64);

/// A bounded cache whose entries are valid only in the epoch in which they were loaded.
pub struct EpochCache<K, V>(moka::sync::Cache<K, (Epoch, V)>);

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> EpochCache<K, V> {
    pub fn new(capacity: u64) -> Self {
        Self(moka::sync::Cache::new(capacity))
    }

    /// Returns the cached value, or loads it. `None` is not cached, because most inserts do not increment the epoch,
    /// and lookups of invalid keys must not fill the cache.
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
        // Box the load while it runs, to keep this function's future small for cache hits.
        let value = Box::pin(load).await?;
        if let Some(value) = &value {
            self.0.insert(key, (epoch, value.clone()));
        }
        Ok(value)
    }
}
