//! What a node knows about the changes to cached rows.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::primitives::id::OrganizationId;

/// Dependencies share this many slots. A change also drops the cached values of the others in its slot.
const SLOTS: usize = 16_384;
/// With more changes than this since the last read, the log is not read and all caches are dropped. The log keeps more.
const MAX_CHANGES_READ: i64 = 2_000;

/// How many times this node has seen changes. Unlike the stored counter, it never goes back, even after a restore.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(u64);

/// Something that a cached value depends on, under the name that the triggers write to `epoch_changes`.
#[derive(Clone, Copy)]
pub struct Dependency(usize);

impl Dependency {
    /// The row of a key, a person, an agent, an integration or an organization.
    pub fn row(id: impl Display) -> Self {
        Self(crc32fast::hash(id.to_string().as_bytes()) as usize % SLOTS)
    }

    pub fn policies_of(organization_id: OrganizationId) -> Self {
        Self::row(format_args!("policies of {organization_id}"))
    }

    /// All OIDC issuers, and their rules.
    pub fn issuers() -> Self {
        Self::row("issuers")
    }
}

/// Only the store's one epoch reader calls the methods that record changes, and never two at once.
pub(in crate::store) struct Changes {
    epoch: AtomicU64,
    /// The last epoch in which everything may have changed.
    cleared_in: AtomicU64,
    /// For each slot, the last epoch in which one of its dependencies changed.
    changed_in: Box<[AtomicU64]>,
}

impl Changes {
    pub fn new() -> Self {
        let changed_in = (0..SLOTS).map(|_| AtomicU64::new(0)).collect();
        Self { epoch: AtomicU64::new(0), cleared_in: AtomicU64::new(0), changed_in }
    }

    /// The log entries to read, given the stored counter at the connection's last read and now.
    pub fn unread(last_seen: Option<i64>, stored: i64) -> Option<RangeInclusive<i64>> {
        last_seen.filter(|seen| (1..=MAX_CHANGES_READ).contains(&(stored - seen))).map(|seen| seen + 1..=stored)
    }

    /// Records the `subjects` that the log had for [`Self::unread`]. If they do not account for every step of the
    /// counter, or the connection is new, anything may have changed.
    pub fn record(&self, last_seen: Option<i64>, stored: i64, subjects: &[String]) -> Epoch {
        if last_seen == Some(stored) {
            return Epoch(self.epoch.load(SeqCst));
        }
        let epoch = self.epoch.fetch_add(1, SeqCst) + 1;
        match last_seen == Some(stored - subjects.len() as i64) {
            true => subjects.iter().for_each(|name| self.changed_in[Dependency::row(name).0].store(epoch, SeqCst)),
            false => self.cleared_in.store(epoch, SeqCst),
        }
        Epoch(epoch)
    }

    pub fn are_unchanged_since(&self, Epoch(epoch): Epoch, depends_on: &[Dependency]) -> bool {
        self.cleared_in.load(SeqCst) <= epoch
            && depends_on.iter().all(|Dependency(slot)| self.changed_in[*slot].load(SeqCst) <= epoch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the rows `a` and `b`, cached when the counter was 10, are still valid after the next read.
    fn valid_after(last_seen: Option<i64>, stored: i64, subjects: &[&str]) -> [bool; 2] {
        let changes = Changes::new();
        let loaded_in = changes.record(None, 10, &[]);
        let now = changes.record(last_seen, stored, &Vec::from_iter(subjects.iter().map(|name| name.to_string())));
        assert!(changes.are_unchanged_since(now, &[Dependency::row("a")]), "a row loaded afterwards is valid");
        ["a", "b"].map(|name| changes.are_unchanged_since(loaded_in, &[Dependency::row("c"), Dependency::row(name)]))
    }

    #[test]
    fn a_change_invalidates_only_what_depends_on_it() {
        assert_eq!(valid_after(Some(10), 10, &[]), [true, true]);
        assert_eq!(valid_after(Some(10), 12, &["a", "d"]), [false, true]);
    }

    #[test]
    fn a_gap_in_the_log_a_restore_or_a_new_connection_invalidates_everything() {
        assert_eq!(valid_after(Some(10), 12, &["d"]), [false, false]);
        assert_eq!(valid_after(Some(10), 9, &[]), [false, false]);
        assert_eq!(valid_after(None, 10, &[]), [false, false]);
        assert_eq!(
            [10, 12, 9, 9_999].map(|stored| Changes::unread(Some(10), stored)),
            [None, Some(11..=12), None, None]
        );
    }
}
