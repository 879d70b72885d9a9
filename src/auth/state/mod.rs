//! What a node keeps between calls, and one call's record.

pub mod call;
pub mod jwks;
pub mod login_throttle;
pub mod rate_limit;
