//! OAuth step-up: turns a missing scope into a challenge that sends the client back to the consent page.

use std::sync::{Arc, OnceLock};

use axum::http::header::WWW_AUTHENTICATE;
use axum::http::request::Parts;
use axum::response::Response;

use crate::auth::{Call, McpPath, ScopeSet};
use crate::features::oauth::Issuer;
use crate::http::{HadTrailingSlash, error_reply, host_of};
use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::string_enum::StringEnum;

/// Carries an `insufficient_scope` error out of rmcp, whose handlers cannot set an HTTP status or header.
#[derive(Clone)]
pub struct StepUp(Arc<Challenge>);

struct Challenge {
    call: Call,
    issuer: Issuer,
    has_slash: bool,
    refusal: OnceLock<Error>,
}

impl StepUp {
    /// Returns `None` unless the caller is an OAuth grant. A challenge would send a client with a static key into an
    /// OAuth flow that it cannot use.
    pub fn for_grant(call: &Call, request: &Parts) -> Option<Self> {
        call.caller().filter(|caller| caller.is_oauth_grant())?;
        let issuer = Issuer::for_host(&call.services().settings, host_of(&request.headers)).ok()?;
        let has_slash = request.extensions.get::<HadTrailingSlash>().is_some();
        Some(Self(Arc::new(Challenge { call: call.clone(), issuer, has_slash, refusal: OnceLock::new() })))
    }

    pub fn note(&self, error: &Error) {
        if error.code == ErrorCode::InsufficientScope {
            let _ = self.0.refusal.set(error.clone());
        }
    }

    pub fn challenge(&self) -> Option<Response> {
        let Challenge { call, issuer, has_slash, refusal } = &*self.0;
        let (refusal, caller) = (refusal.get()?, call.caller()?);
        // Includes the scopes already held, because older clients request exactly the scopes that the challenge names.
        let held = caller.limits().scopes;
        let scopes =
            ScopeSet::matching(|scope| held.contains(scope) || refusal.missing_scopes.contains(&scope.as_str()));
        let challenge = issuer.challenge(McpPath(caller.agent_id()), *has_slash, Some("insufficient_scope"), scopes);
        let mut response = error_reply(refusal, call.request_info().request_id);
        response.headers_mut().insert(WWW_AUTHENTICATE, challenge.parse().ok()?);
        Some(response)
    }
}
