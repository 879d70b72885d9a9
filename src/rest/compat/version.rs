//! The two formats of Cadenya's API. They share four routes, and no reply fits both, so each request chooses one.

use axum::http::HeaderMap;
use axum::http::header::USER_AGENT;

#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    /// The format of version 0.84 of the TypeScript SDK, and the default.
    V0,
    /// The format of version 1.8 of the Python SDK.
    V1,
}

impl Version {
    /// A 1.x SDK sends `cadenya-python/1.7.0 (api 1.0)` or the like, and a 0.x SDK sends `Cadenya/JS 0.84.0`. The
    /// SDK's own number is not reliable: that example is from Python's 1.8.0.
    pub fn of_client(headers: &HeaderMap) -> Self {
        let agent = headers.get(USER_AGENT).and_then(|value| value.to_str().ok()).unwrap_or_default();
        if agent.split_once("cadenya-").is_some_and(|(_, rest)| rest.contains(" (api ")) { Self::V1 } else { Self::V0 }
    }
}
