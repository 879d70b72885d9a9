//! Remembering rows without ever trusting an old one.
//!
//! Triggers raise `instance.epoch` with every change to a key, a person, an agent, a policy, an
//! issuer or an organization. Each request reads the epoch afresh, and uses a remembered row only if it was
//! loaded under that same epoch. So a revocation by any process holds for the very next request.

mod postgres;
mod sqlite;

use std::hash::Hash;

pub(super) use postgres::PgMonitor;
pub(super) use sqlite::SqliteEpochReader;

use crate::primitives::error::Result;

pub(super) const READ_EPOCH: &str = "SELECT epoch FROM instance";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(pub(super) i64);

/// A bounded cache whose entries are good for one epoch.
pub struct EpochCache<K, V>(moka::sync::Cache<K, (Epoch, V)>);

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> EpochCache<K, V> {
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
        // Boxed, so that a hit does not carry the room for it.
        let value = Box::pin(load).await?;
        if let Some(value) = &value {
            self.0.insert(key, (epoch, value.clone()));
        }
        Ok(value)
    }
}
