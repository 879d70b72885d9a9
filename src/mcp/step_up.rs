//! A missing scope, as the challenge that sends an OAuth client back to the consent page.

use std::sync::{Arc, OnceLock};

use axum::http::HeaderMap;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::Response;

use crate::auth::{Call, McpPath, ScopeSet};
use crate::features::oauth::Issuer;
use crate::http::{error_reply, host_of};
use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::string_enum::StringEnum;

/// Carries the gate's refusal out of rmcp, whose handlers cannot set a status or a header.
#[derive(Clone)]
pub struct StepUp(Arc<Challenge>);

struct Challenge {
    call: Call,
    issuer: Issuer,
    refusal: OnceLock<Error>,
}

impl StepUp {
    /// `None` for a static key, which a challenge would only send into a dialog that it has no use for.
    pub fn for_grant(call: &Call, headers: &HeaderMap) -> Option<Self> {
        call.caller().filter(|caller| caller.is_oauth_grant())?;
        let issuer = Issuer::for_host(&call.services().settings, host_of(headers)).ok()?;
        Some(Self(Arc::new(Challenge { call: call.clone(), issuer, refusal: OnceLock::new() })))
    }

    pub fn note(&self, error: &Error) {
        if error.code == ErrorCode::InsufficientScope {
            let _ = self.0.refusal.set(error.clone());
        }
    }

    pub fn challenge(&self) -> Option<Response> {
        let Challenge { call, issuer, refusal } = &*self.0;
        let (refusal, caller) = (refusal.get()?, call.caller()?);
        // With those held, since older clients ask for exactly what is named.
        let held = caller.limits().scopes;
        let scopes =
            ScopeSet::matching(|scope| held.contains(scope) || refusal.missing_scopes.contains(&scope.as_str()));
        let challenge = issuer.challenge(McpPath(caller.agent_id()), Some("insufficient_scope"), scopes);
        let mut response = error_reply(refusal, call.request_info().request_id);
        response.headers_mut().insert(WWW_AUTHENTICATE, challenge.parse().ok()?);
        Some(response)
    }
}
