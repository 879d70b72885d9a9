//! Limits the memory that one caller's requests and replies take at once. Each caller has its own budgets, so one that
//! uses them up delays only itself.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::{
    BUDGET_WAIT, CALLER_BODY_MIB, CALLER_REPLY_MIB, CALLER_VALUES, UNAUTHENTICATED_BODY_MIB,
};

/// A request takes from the budgets in the order of these fields, so requests cannot deadlock.
pub struct MemoryBudgets {
    /// The bytes of large request bodies.
    pub bodies: Budget,
    /// The values in parsed JSON.
    pub values: Budget,
    /// The bytes of large replies that the client has not read yet.
    pub replies: Budget,
}

pub struct Budget {
    /// All unauthenticated clients share the `None` entry.
    semaphores: moka::sync::Cache<Option<Actor>, Arc<Semaphore>>,
    per_caller: u32,
    unauthenticated: u32,
    /// Says what is used up, given the budget's size.
    describe: fn(u32) -> String,
}

/// A part of a budget, which is given back when this is dropped.
pub struct Reservation {
    permit: OwnedSemaphorePermit,
    is_whole_budget: bool,
}

impl Reservation {
    pub fn covers(&self, amount: usize) -> bool {
        self.is_whole_budget || self.permit.num_permits() >= amount
    }
}

impl MemoryBudgets {
    pub fn new() -> Self {
        Self {
            bodies: Budget::new(CALLER_BODY_MIB << 20, UNAUTHENTICATED_BODY_MIB << 20, |bytes| {
                format!("Too many large bodies are in progress: the limit is {} MiB at once.", bytes >> 20)
            }),
            values: Budget::new(CALLER_VALUES, CALLER_VALUES, |values| {
                format!("Too many large bodies are in progress: the limit is {values} JSON values at once.")
            }),
            replies: Budget::new(CALLER_REPLY_MIB << 20, CALLER_REPLY_MIB << 20, |bytes| {
                format!("Too many large replies are in progress: the limit is {} MiB at once.", bytes >> 20)
            }),
        }
    }
}

impl Budget {
    fn new(per_caller: u32, unauthenticated: u32, describe: fn(u32) -> String) -> Self {
        let semaphores = moka::sync::Cache::builder().time_to_idle(Duration::from_secs(10 * 60)).build();
        Self { semaphores, per_caller, unauthenticated, describe }
    }

    fn size_for(&self, caller: Option<Actor>) -> u32 {
        if caller.is_some() { self.per_caller } else { self.unauthenticated }
    }

    /// Waits until `amount` is free. An amount larger than the budget takes all of it.
    pub async fn reserve(&self, caller: Option<Actor>, amount: usize) -> Result<Reservation> {
        self.reserve_within(BUDGET_WAIT, caller, amount).await
    }

    /// Like [`Self::reserve`], but fails after `wait`. With no wait, it succeeds only if the amount is free now.
    pub async fn reserve_within(&self, wait: Duration, caller: Option<Actor>, amount: usize) -> Result<Reservation> {
        let size = self.size_for(caller);
        let semaphore = self.semaphores.get_with(caller, || Arc::new(Semaphore::new(size as usize)));
        let permits = u32::try_from(amount).map_or(size, |amount| amount.min(size));
        let permit = match wait.is_zero() {
            true => semaphore.try_acquire_many_owned(permits).ok(),
            false => tokio::time::timeout(wait, semaphore.acquire_many_owned(permits)).await.ok().and_then(Result::ok),
        };
        permit.map(|permit| Reservation { permit, is_whole_budget: permits == size }).ok_or_else(|| {
            ErrorCode::RateLimited.with_message(format!("{} Try again shortly.", (self.describe)(size))).retry_after(1)
        })
    }
}
