//! Before routing an API request: identify the caller, count the call, and isolate agent keys.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderName;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use tower::Service;

use super::agent_isolation;
use super::body_budget::Lanes;
use super::credential::take_credential;
use crate::auth::{self, Allowance, Call, Gate, Grants, McpPath, Origin, Requirement, SecretHash};
use crate::console;
use crate::features::oauth::Issuer;
use crate::http::{error_reply, host_of};
use crate::primitives::actor::Actor;
use crate::primitives::error::{Code, Error, Result};
use crate::rest::{self, InboundToken, inbox_in};
use crate::server::connections::Peer;

pub const RATE_LIMIT_HEADERS: [HeaderName; 3] = [
    HeaderName::from_static("x-ratelimit-limit"),
    HeaderName::from_static("x-ratelimit-remaining"),
    HeaderName::from_static("x-ratelimit-reset"),
];

static PUBLIC_PATHS: LazyLock<Vec<&str>> = LazyLock::new(|| rest::paths_needing(Requirement::Public));

fn is_api_path(path: &str) -> bool {
    matches!(path.trim_start_matches('/').split('/').next(), Some("v1" | "api"))
}

pub struct Entrance {
    pub gate: Arc<Gate>,
    pub lanes: Arc<Lanes>,
    pub routes: Router,
}

pub async fn admit(
    Entrance { gate, lanes, routes }: &Entrance,
    peer: &Peer,
    origin: Origin,
    mut request: Request,
) -> Response {
    let route = |request: Request| routes.clone().call(request).map(IntoResponse::into_response);
    if !is_api_path(request.uri().path()) {
        let member = console::member_in(gate, request.headers()).map(Actor::User);
        keep_seat(member, peer);
        let _room = lanes.meter(member, request.body_mut());
        return route(request).await;
    }
    let credential = take_credential(request.headers_mut());
    let inbox = inbox_in(request.uri().path()).map(str::parse);
    let is_inbound = inbox.is_some();
    if is_inbound {
        request
            .extensions_mut()
            .insert(InboundToken(credential.iter().flatten().next().map(|token| SecretHash::of(token))));
    }
    let is_public = is_inbound || PUBLIC_PATHS.contains(&request.uri().path());
    let has_credential = matches!(credential, Ok(Some(_)));
    let refuse = |error: &Error, request: &Request| refusal(gate, error, request, has_credential, origin);
    let call = match identify(gate, credential, origin).await {
        Ok(call) => call,
        // An inbox checks its own token, and a client that signs in again may still send a stale one.
        Err(error) if is_public && error.code == Code::Unauthorized => Call::anonymous(gate, origin),
        Err(error) => return refuse(&error, &request),
    };

    let allowance = call.count();
    let mut response = match check(&call, allowance, request.uri().path()) {
        Ok(()) => {
            let caller = call.caller().map(|caller| caller.actor());
            keep_seat(caller, peer);
            // An inbox reads a mail only once it has checked the token.
            let _room = lanes.meter(caller.or(inbox.and_then(Result::ok).map(Actor::Inbox)), request.body_mut());
            request.extensions_mut().insert(call);
            route(request).await
        }
        Err(error) => {
            call.deny(&error);
            refuse(&error, &request)
        }
    };
    if let Some(Allowance { limit, remaining, full_again_at, .. }) = allowance {
        let values = [limit.into(), remaining.into(), (full_again_at.unix_seconds() + 1).into()];
        response.headers_mut().extend(RATE_LIMIT_HEADERS.into_iter().zip(values));
    }
    response
}

fn keep_seat(caller: Option<Actor>, peer: &Peer) {
    if let Some(caller) = caller {
        peer.seat.keep_for(caller);
    }
}

/// At an MCP endpoint, a 401 also says where OAuth starts.
fn refusal(gate: &Gate, error: &Error, request: &Request, has_credential: bool, origin: Origin) -> Response {
    let mut response = error_reply(error, origin.request_id);
    if error.code == Code::Unauthorized
        && let Some(endpoint) = McpPath::parse(request.uri().path())
        && let Ok(issuer) = Issuer::for_host(&gate.services.settings, host_of(request.headers()))
    {
        let scopes = Grants::default_for(endpoint.kind()).scopes(endpoint.kind());
        let challenge = issuer.challenge(endpoint, has_credential.then_some("invalid_token"), scopes);
        if let Ok(challenge) = challenge.parse() {
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
    }
    response
}

async fn identify(gate: &Arc<Gate>, credential: Result<Option<String>>, origin: Origin) -> Result<Call> {
    match credential? {
        Some(credential) => auth::identify(gate, &credential, origin).await,
        None => Err(Code::Unauthorized.because(
            "The key is missing. Send it as `Authorization: Bearer KEY` or `X-API-Key: KEY`, never in the URL.",
        )),
    }
}

fn check(call: &Call, allowance: Option<Allowance>, path: &str) -> Result<()> {
    allowance.map_or(Ok(()), |allowance| allowance.check())?;
    call.caller().map_or(Ok(()), |caller| agent_isolation::check(caller, path))
}
