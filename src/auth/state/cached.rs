//! Rows that a node caches until they change.

use std::collections::BTreeMap;

use super::jwks::KeySource;
use crate::primitives::id::KeyId;
use crate::services::rego::Sources;
use crate::store::Json;

/// Maps each claim's name to the pattern that its value must match.
pub type ClaimPatterns = BTreeMap<String, String>;

pub(in crate::auth) struct Issuer {
    pub source: KeySource,
    pub audience: String,
    pub rules: Vec<(KeyId, Json<ClaimPatterns>)>,
}

pub(in crate::auth) struct Policies {
    pub sources: Sources,
    // Verdicts are cached by input. The request id and the time keep changing, so they are included in the input only
    // if a policy's source appears to use them.
    pub uses_request_id: bool,
    pub uses_time: bool,
}
