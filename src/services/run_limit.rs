//! Limits how many runs one caller has in progress on this node.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use parking_lot::Mutex;

use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};

pub struct RunLimiter {
    limit: u32,
    counts: Mutex<HashMap<Actor, u32>>,
}

/// Counts as one run in progress until it is dropped.
pub struct Permit<'a>(&'a RunLimiter, Actor);

pub fn too_many_runs(count: i64) -> Error {
    let message = format!(
        "This caller already has {count} runs in flight, the most that KEYWARD_MAX_RUNS_PER_KEY allows. Wait for one to finish."
    );
    ErrorCode::RateLimited.with_message(message).retry_after(1)
}

impl RunLimiter {
    pub fn new(limit: u32) -> Self {
        Self { limit, counts: Mutex::default() }
    }

    pub fn try_acquire(&self, actor: Actor) -> Result<Permit<'_>> {
        let mut counts = self.counts.lock();
        let count = counts.entry(actor).or_default();
        if *count >= self.limit {
            return Err(too_many_runs((*count).into()));
        }
        *count += 1;
        Ok(Permit(self, actor))
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.0.counts.lock().entry(self.1) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
