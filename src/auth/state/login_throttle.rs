//! Limits password guessing.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::{
    FAILED_SIGN_INS_PER_EMAIL, FAILED_SIGN_INS_PER_EMAIL_AND_IP, FAILED_SIGN_INS_PER_IP, SIGN_IN_WINDOW,
};

/// Counts failed and in-progress sign-ins per email address, per IP address, and per pair of the two.
pub(in crate::auth) struct LoginThrottle(moka::sync::Cache<(Option<String>, Option<IpAddr>), Arc<AtomicU32>>);

pub(in crate::auth) struct Attempt(Vec<Arc<AtomicU32>>);

impl LoginThrottle {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().max_capacity(50_000).time_to_live(SIGN_IN_WINDOW).build())
    }

    /// Counts an attempt. Call this before checking the password, so that concurrent guesses are counted too.
    pub fn start(&self, email: &str, ip: Option<IpAddr>) -> Result<Attempt> {
        let email = Some(email.to_owned());
        let limits = [
            ((email.clone(), ip), FAILED_SIGN_INS_PER_EMAIL_AND_IP),
            ((None, ip), FAILED_SIGN_INS_PER_IP),
            ((email, None), FAILED_SIGN_INS_PER_EMAIL),
        ];
        let mut counters = Vec::new();
        for (key, limit) in limits {
            let counter = self.0.get_with(key, Arc::default);
            if counter.fetch_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1)).is_err() {
                let refusal = ErrorCode::RateLimited.with_message(format!(
                    "Too many failed sign-ins: the limit is {limit} in five minutes. Try again later."
                ));
                return Err(refusal.retry_after(SIGN_IN_WINDOW.as_secs()));
            }
            counters.push(counter);
        }
        Ok(Attempt(counters))
    }
}

impl Attempt {
    pub fn succeeded(self) {
        for counter in self.0 {
            counter.fetch_sub(1, Relaxed);
        }
    }
}
