//! Normalizes the HTTP requests that real clients send and passes them to rmcp, which follows the spec strictly.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use rmcp::model::{ErrorData, ProtocolVersion, RequestId};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::json;

use super::handler::{Audience, Context, Handler};
use super::message::{Message, VERSION_HEADER, error_message, refusal};
use crate::auth::Call;
use crate::catalog;
use crate::http::json_reply;
use crate::operation::{self, Declaration, Tool};
use crate::primitives::error::{ErrorCode, OrInternal};

pub const JSON: &str = "application/json";
pub const EVENT_STREAM: &str = "text/event-stream";

pub struct Endpoint {
    pub audience: Audience,
    pub tools: &'static [Tool],
    service: StreamableHttpService<Handler, NeverSessionManager>,
}

impl Endpoint {
    pub fn new(audience: Audience, tools: &'static [Tool]) -> Self {
        let handler = Handler::new(tools);
        // Middleware has already checked `Host` and `Origin`, as it does for every route.
        let config = StreamableHttpServerConfig::default()
            .with_legacy_session_mode(false)
            .with_json_response(true)
            .disable_allowed_hosts();
        Self {
            audience,
            tools,
            service: StreamableHttpService::new(move || Ok(handler.clone()), Arc::default(), config),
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
        let reserved = match message.count_values() {
            Ok(count) => context.call.memory().reserve_values(count).await,
            Err(error) => {
                context.call.fail(&ErrorCode::InvalidRequest.with_message(error.message.clone()));
                return json_reply(400, &error_message(message.id(), &error));
            }
        };
        if let Err(error) = reserved {
            context.call.fail(&error);
            let mut response = json_reply(429, &error_message(message.id(), &refusal(error)));
            response.headers_mut().insert(RETRY_AFTER, 1.into());
            return response;
        }
        // Without sessions, rmcp drops notifications.
        if let Some(rpc_id) = message.cancelled_request() {
            Box::pin(self.cancel(context.call.clone(), rpc_id)).await;
        }
        let body = message.with_plain_arguments().unwrap_or_else(|| body.clone());
        parts.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));
        parts.headers.insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
        parts.extensions.insert(context);
        self.service.handle(Request::from_parts(parts, Body::from(body))).await.into_response()
    }

    async fn cancel(&self, call: Call, rpc_id: RequestId) {
        let operation: &'static Declaration = match self.audience {
            Audience::Account => &catalog::CANCEL_ACCOUNT_REQUEST,
            Audience::Agent => &catalog::CANCEL_AGENT_REQUEST,
        };
        // A caller that cannot start a run has nothing to cancel, and should not be audited as denied.
        if call.caller().is_some_and(|caller| caller.meets(operation.spec.requirement)) {
            let arguments = [("rpcId".to_owned(), json!(rpc_id).to_string().into())].into_iter().collect();
            // An agent tool's input has no `agentId`.
            let as_agent_tool = self.audience == Audience::Agent;
            // A notification has no reply. A failure is in the audit row.
            let _ = operation
                .invoke(operation::Request { as_agent_tool, ..operation::Request::new(call, arguments) })
                .await;
        }
    }
}

/// Returns the version header's value if that version is unknown. When only the header names the version, rmcp would
/// reply in plain text rather than with a JSON-RPC error.
fn unknown_version(headers: &HeaderMap) -> Option<ProtocolVersion> {
    let requested = headers.get(VERSION_HEADER)?;
    let is_known = ProtocolVersion::KNOWN_VERSIONS.iter().any(|known| known.as_str() == requested);
    (!is_known).then(|| serde_json::from_value(String::from_utf8_lossy(requested.as_bytes()).into()).ok())?
}

/// Collects the body of a reply that rmcp has already built in memory.
pub(super) async fn body_bytes(body: Body) -> Bytes {
    axum::body::to_bytes(body, usize::MAX).await.or_internal().unwrap_or_default()
}

pub(super) fn as_event(json: Body) -> Body {
    let parts = ["event: message\ndata: ".into(), json, "\n\n".into()];
    Body::from_stream(stream::iter(parts).flat_map(Body::into_data_stream))
}
