//! Rows that a node caches until the epoch changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::jwks::KeySource;
use crate::auth::model::caller::Caller;
use crate::primitives::id::KeyId;
use crate::services::rego::Sources;
use crate::store::Json;

#[derive(Clone)]
pub(in crate::auth) struct Person {
    pub caller: Arc<Caller>,
    pub token_version: i64,
}

/// Each claim's name, and the pattern that it must match.
pub type ClaimPatterns = BTreeMap<String, String>;

pub(in crate::auth) struct Issuer {
    pub source: KeySource,
    pub audience: String,
    pub rules: Vec<(KeyId, Json<ClaimPatterns>)>,
}

pub(in crate::auth) struct Policies {
    pub sources: Sources,
    // A verdict is remembered by its input, so the parts that always differ go in only if a policy names them.
    pub names_request_id: bool,
    pub names_time: bool,
}
