//! When to retry a call in which the provider did no work.

use std::time::Duration;

use tokio::time::Instant;

use crate::providers::failure::Failure;

const PAUSES: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(1500)];
/// The longest wait before a retry, since a caller is waiting. A longer `Retry-After` is passed on to the caller.
const MAX_PAUSE: Duration = Duration::from_secs(10);

pub struct Backoff {
    /// When the call must have ended, including its retries.
    pub deadline: Instant,
    retries: usize,
}

impl Backoff {
    pub fn new(timeout: Duration) -> Self {
        Self { deadline: Instant::now() + timeout, retries: 0 }
    }

    /// How long to wait before the next attempt. `None` if there should be no next attempt.
    pub fn pause_after(&mut self, failure: &Failure) -> Option<Duration> {
        let usual = PAUSES.get(self.retries).filter(|_| failure.is_transient && !failure.may_have_worked)?;
        self.retries += 1;
        let pause = failure.retry_after.unwrap_or(*usual);
        (pause <= MAX_PAUSE && Instant::now() + pause < self.deadline).then_some(pause)
    }
}
