//! Between HTTP as clients really send it and rmcp, which takes it only by the letter.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::header::{ACCEPT, CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use rmcp::model::{ErrorData, ProtocolVersion};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};

use super::batch;
use super::handler::{Context, Handler};
use super::message::{Message, VERSION_HEADER, error_message};
use super::step_up::StepUp;
use crate::auth::Call;
use crate::http::{error_reply, json_reply, read_body};
use crate::operation::Tool;
use crate::primitives::error::{Code, Error, Result};

const JSON: &str = "application/json";
const EVENT_STREAM: &str = "text/event-stream";

#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    Account,
    Agent,
}

pub struct Endpoint {
    audience: Audience,
    service: StreamableHttpService<Handler, NeverSessionManager>,
}

impl Endpoint {
    pub fn new(audience: Audience, tools: &'static [Tool]) -> Self {
        let handler = Handler::new(audience, tools);
        // `Host` and `Origin` are checked for every route alike, before this.
        let config = StreamableHttpServerConfig::default()
            .with_legacy_session_mode(false)
            .with_json_response(true)
            .disable_allowed_hosts();
        Self { audience, service: StreamableHttpService::new(move || Ok(handler.clone()), Arc::default(), config) }
    }

    pub async fn serve(&self, call: Call, request: Request) -> Response {
        let (parts, body) = request.into_parts();
        let body = match async {
            self.check_audience(&call)?;
            read_body(body).await
        }
        .await
        {
            Ok(body) => body,
            Err(error) => {
                call.fail(&error);
                return error_reply(&error, call.origin().request_id);
            }
        };
        let (takes_json, takes_stream) = (accepts(&parts.headers, JSON), accepts(&parts.headers, EVENT_STREAM));
        let response = match body.trim_ascii_start().first() {
            Some(b'[') => Box::pin(batch::serve(self, call, parts, &body)).await,
            _ => {
                let step_up = StepUp::for_grant(&call, &parts.headers);
                let context = Context { call, takes_stream, step_up: step_up.clone() };
                let response = self.serve_message(context, parts, body).await;
                step_up.and_then(|step_up| step_up.challenge()).unwrap_or(response)
            }
        };
        if takes_stream && !takes_json { as_event_stream(response).await } else { response }
    }

    /// An agent key that gets this far is at its own agent's path: isolation has seen to that.
    fn check_audience(&self, call: &Call) -> Result<()> {
        let is_agent_key = call.caller().is_some_and(|caller| caller.agent_id().is_some());
        match (self.audience, is_agent_key) {
            (Audience::Agent, true) | (Audience::Account, false) => Ok(()),
            _ => Err(Code::Forbidden.because(
                "An agent's endpoint takes only that agent's key. Account keys and signed-in people use /v1/mcp.",
            )),
        }
    }

    pub(super) async fn serve_message(&self, context: Context, mut parts: Parts, body: Bytes) -> Response {
        let message = Message::peek(&body);
        context.call.name(message.action(), None);
        if let Some(requested) = unknown_version(&parts.headers).filter(|_| !message.is_initialize()) {
            let error = ErrorData::unsupported_protocol_version(requested, ProtocolVersion::KNOWN_VERSIONS);
            if !message.states_version() {
                return json_reply(400, &error_message(message.id(), &error));
            }
        }
        let body = message.with_plain_arguments().unwrap_or_else(|| body.clone());
        parts.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));
        parts.headers.insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
        parts.extensions.insert(context);
        self.service.handle(Request::from_parts(parts, Body::from(body))).await.into_response()
    }
}

/// rmcp answers an unknown version in the header alone with plain text.
fn unknown_version(headers: &HeaderMap) -> Option<ProtocolVersion> {
    let requested = headers.get(VERSION_HEADER)?;
    let is_known = ProtocolVersion::KNOWN_VERSIONS.iter().any(|known| known.as_str() == requested);
    (!is_known).then(|| serde_json::from_value(String::from_utf8_lossy(requested.as_bytes()).into()).ok())?
}

/// No `Accept` at all takes anything (RFC 9110, 12.5.1).
fn accepts(headers: &HeaderMap, wanted: &str) -> bool {
    let covers = |range: &str| {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let is_match = name.eq_ignore_ascii_case(wanted)
            || name == "*/*"
            || name.strip_suffix('*').is_some_and(|start| wanted.starts_with(start));
        is_match && !parts.any(|parameter| parameter.strip_prefix("q=").is_some_and(|weight| weight.parse() == Ok(0.0)))
    };
    let mut ranges =
        headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(','));
    !headers.contains_key(ACCEPT) || ranges.any(covers)
}

async fn as_event_stream(response: Response) -> Response {
    if !response.status().is_success()
        || response.headers().get(CONTENT_TYPE).is_none_or(|media_type| media_type != JSON)
    {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    parts.headers.insert(CONTENT_TYPE, HeaderValue::from_static(EVENT_STREAM));
    parts.headers.remove(CONTENT_LENGTH);
    let json = whole(body).await;
    Response::from_parts(parts, [b"event: message\ndata: ", &json[..], b"\n\n"].concat().into())
}

/// The bytes of a reply that rmcp has already built in memory.
pub(super) async fn whole(body: Body) -> Bytes {
    axum::body::to_bytes(body, usize::MAX).await.map_err(Error::internal).unwrap_or_default()
}
