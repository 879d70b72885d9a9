//! Limits how many places in the database one batch of audit rows changes.
//!
//! An index by key gives each key its own page, so a batch from thousands of keys would write thousands of pages. The
//! rows of such a batch are indexed by shard instead, which is a small hash of the id. A search for a key reads both.

use std::collections::HashMap;
use std::hash::Hash;

use crate::primitives::id::Id;

/// Stored rows depend on this number, so it cannot change.
pub(super) const SHARDS: u32 = 128;
/// With this many rows in a batch, an id fills enough of its own page. It also stays out of its shard, where it would
/// slow down searches for the shard's other ids.
const BUSY_ROWS: usize = 16;

pub fn shard_of(id: impl Id) -> i64 {
    (crc32fast::hash(&id.ulid().to_bytes()) % SHARDS).into()
}

/// How many rows each key, or each agent, has in one batch.
pub(super) struct RowCounts<I>(HashMap<I, usize>);

impl<I: Id + Eq + Hash> RowCounts<I> {
    pub fn of(ids: impl Iterator<Item = Option<I>>) -> Self {
        let mut counts = HashMap::new();
        ids.flatten().for_each(|id| *counts.entry(id).or_default() += 1);
        Self(counts)
    }

    /// The shard for this id's rows, or `None` if they are indexed by the id itself.
    pub fn shard(&self, id: Option<I>) -> Option<i64> {
        let is_sharded =
            |id: &I| self.0.len() > SHARDS as usize && self.0.get(id).is_some_and(|rows| *rows < BUSY_ROWS);
        id.filter(is_sharded).map(shard_of)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::primitives::id::KeyId;

    #[test]
    fn only_lightly_used_ids_among_many_are_sharded() {
        let ids = Vec::from_iter((0..=SHARDS).map(|_| Some(KeyId::generate())));
        let few = RowCounts::of(ids[1..].iter().copied());
        assert_eq!(few.shard(ids[1]), None);
        let many = RowCounts::of(ids.iter().copied().chain([ids[0]; BUSY_ROWS - 1]));
        assert_eq!([ids[0], ids[1], None].map(|id| many.shard(id)), [None, ids[1].map(shard_of), None]);
    }

    #[test]
    fn the_shard_of_an_id_never_changes() {
        assert_eq!(shard_of("key_01ARZ3NDEKTSV4RRFFQ69G5FAV".parse::<KeyId>().unwrap()), 74);
    }
}
