//! Limits each caller's calls per minute on this node, with a token bucket that holds one minute's quota and refills at
//! a steady rate.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::clock::Clock;
use governor::middleware::StateInformationMiddleware;
use governor::{DefaultDirectRateLimiter, Quota};

use crate::auth::model::caller::Caller;
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::time::Time;

type Bucket = DefaultDirectRateLimiter<StateInformationMiddleware>;

pub(in crate::auth) struct RateLimiter {
    server_limit: u32,
    buckets: moka::sync::Cache<(Actor, NonZeroU32, Counted), Arc<Bucket>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Counted {
    Calls,
    /// These have their own bucket, or someone with a key's old secret could use up the limit of its new one.
    Refusals,
}

/// The state of a caller's rate limit after a call has been counted.
#[derive(Debug, Clone, Copy)]
pub struct RateLimitStatus {
    pub limit: u32,
    pub remaining: u32,
    pub reset_at: Time,
    wait: Option<Duration>,
}

impl RateLimiter {
    pub fn new(server_limit: u32) -> Self {
        // A bucket that has been idle for a minute is full, so evicting it changes nothing.
        let buckets = moka::sync::Cache::builder().time_to_idle(Duration::from_secs(61)).build();
        Self { server_limit, buckets }
    }

    /// Counts a call. A minted key's call also counts against its parent, if the parent has a limit of its own.
    pub fn count(&self, caller: &Caller) -> RateLimitStatus {
        let own = self.take(caller, Counted::Calls);
        let parent = caller.key.as_ref().and_then(|key| key.parent.as_deref());
        match parent.filter(|parent| parent.validity.has_own_rate_limit && !own.is_exceeded()) {
            Some(parent) => {
                let shared = self.take(parent, Counted::Calls);
                if shared.is_exceeded() || shared.remaining < own.remaining { shared } else { own }
            }
            None => own,
        }
    }

    /// Counts a call that has been refused for another reason, against a separate allowance of the same size.
    pub fn count_refusal(&self, caller: &Caller) -> RateLimitStatus {
        self.take(caller, Counted::Refusals)
    }

    fn take(&self, caller: &Caller, counted: Counted) -> RateLimitStatus {
        let own_limit = caller.validity.rate_limit_per_minute.and_then(|limit| u32::try_from(limit).ok());
        let limit = own_limit.map_or(self.server_limit, |own| own.min(self.server_limit));
        let per_minute = NonZeroU32::new(limit).unwrap_or(NonZeroU32::MIN);
        let quota = Quota::per_minute(per_minute);
        let new_bucket = || Arc::new(governor::RateLimiter::direct(quota).with_middleware());
        let bucket = self.buckets.get_with((caller.actor, per_minute, counted), new_bucket);
        let (remaining, wait) = match bucket.check() {
            Ok(state) => (state.remaining_burst_capacity(), None),
            Err(refusal) => (0, Some(refusal.wait_time_from(bucket.clock().now()))),
        };
        let reset_at = Time::now() + quota.replenish_interval() * limit.saturating_sub(remaining);
        RateLimitStatus { limit, remaining, reset_at, wait }
    }
}

impl RateLimitStatus {
    pub fn is_exceeded(&self) -> bool {
        self.wait.is_some()
    }

    pub fn check(&self) -> Result<()> {
        let Some(wait) = self.wait else { return Ok(()) };
        let seconds = wait.as_secs() + 1;
        let message =
            format!("The rate limit of {} calls per minute is used up. Try again in {seconds} s.", self.limit);
        Err(ErrorCode::RateLimited.with_message(message).retry_after(seconds))
    }
}
