//! Before routing an API request: identify the caller, count the call, and isolate agent keys.

use std::sync::{Arc, LazyLock};

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::HeaderName;
use axum::middleware::Next;
use axum::response::Response;

use super::credential::take_credential;
use super::isolation;
use crate::auth::{Allowance, Call, Gate, Origin, Requirement, SecretHash};

use crate::error::{Code, Result};
use crate::http::error_reply;
use crate::rest::{self, InboundToken, is_inbound_path};

pub const RATE_LIMIT_HEADERS: [HeaderName; 3] = [
    HeaderName::from_static("x-ratelimit-limit"),
    HeaderName::from_static("x-ratelimit-remaining"),
    HeaderName::from_static("x-ratelimit-reset"),
];

static PUBLIC_PATHS: LazyLock<Vec<&str>> = LazyLock::new(|| rest::paths_needing(Requirement::Public));

fn is_api_path(path: &str) -> bool {
    matches!(path.trim_start_matches('/').split('/').next(), Some("v1" | "api"))
}

pub async fn admit(
    State(gate): State<Arc<Gate>>,
    Extension(origin): Extension<Origin>,
    mut request: Request,
    next: Next,
) -> Response {
    if !is_api_path(request.uri().path()) {
        return next.run(request).await;
    }
    let credential = take_credential(request.headers_mut());
    let is_inbound = is_inbound_path(request.uri().path());
    if is_inbound {
        request
            .extensions_mut()
            .insert(InboundToken(credential.iter().flatten().next().map(|token| SecretHash::of(token))));
    }
    let is_public = is_inbound || PUBLIC_PATHS.contains(&request.uri().path());
    let call = match identify(&gate, credential, origin).await {
        Ok(call) => call,
        // An inbox checks its own token, and a client that signs in again may still send a stale one.
        Err(error) if is_public && error.code == Code::Unauthorized => Call::anonymous(&gate, origin),
        Err(error) => return error_reply(&error, origin.request_id),
    };

    let allowance = call.count();
    let mut response = match check(&call, allowance, request.uri().path()) {
        Ok(()) => {
            request.extensions_mut().insert(call);
            next.run(request).await
        }
        Err(error) => {
            call.deny(&error);
            error_reply(&error, origin.request_id)
        }
    };
    if let Some(Allowance { limit, remaining, full_again_at, .. }) = allowance {
        let values = [limit.into(), remaining.into(), (full_again_at.unix_seconds() + 1).into()];
        response.headers_mut().extend(RATE_LIMIT_HEADERS.into_iter().zip(values));
    }
    response
}

async fn identify(gate: &Arc<Gate>, credential: Result<Option<String>>, origin: Origin) -> Result<Call> {
    match credential? {
        Some(credential) => gate.identify(&credential, origin).await,
        None => Err(Code::Unauthorized.because(
            "The key is missing. Send it as `Authorization: Bearer KEY` or `X-API-Key: KEY`, never in the URL.",
        )),
    }
}

fn check(call: &Call, allowance: Option<Allowance>, path: &str) -> Result<()> {
    allowance.map_or(Ok(()), |allowance| allowance.check())?;
    call.caller().map_or(Ok(()), |caller| isolation::check(caller, path))
}
