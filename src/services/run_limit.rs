//! Limits how many runs one caller has in progress on this node.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};

pub struct RunLimiter {
    limit: u32,
    counts: Counts,
}

type Counts = Arc<Mutex<HashMap<Actor, u32>>>;

/// Counts as one run in progress until it is dropped.
pub struct Permit(Counts, Actor);

pub fn too_many_runs(count: i64) -> Error {
    let message = format!(
        "This caller already has {count} runs in flight, the most that KEYWARD_MAX_RUNS_PER_KEY allows. Wait for one to finish."
    );
    ErrorCode::RateLimited.with_message(message).retry_after(1)
}

impl RunLimiter {
    pub fn new(limit: u32) -> Self {
        Self { limit, counts: Counts::default() }
    }

    pub fn try_acquire(&self, actor: Actor) -> Result<Permit> {
        let mut counts = self.counts.lock();
        let count = counts.entry(actor).or_default();
        if *count >= self.limit {
            return Err(too_many_runs((*count).into()));
        }
        *count += 1;
        Ok(Permit(self.counts.clone(), actor))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.0.lock().entry(self.1) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
