//! One session with an MCP server, or the settled protocol version if the server keeps no sessions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rmcp::model::{
    ClientCapabilities, ClientConfig, ClientRequest, ErrorCode as RpcErrorCode, ErrorData, Implementation,
    ListToolsRequest, PaginatedRequestParams, ProtocolVersion,
};
use rmcp::service::{
    ClientInitializeError, ClientLifecycleMode, PeerRequestOptions, RunningService, serve_client_with_lifecycle,
};
use rmcp::transport::common::client_side_sse::FixedInterval;
use rmcp::transport::streamable_http_client::{StreamableHttpClientTransportConfig, StreamableHttpError};
use rmcp::transport::{DynamicTransportError, StreamableHttpClientTransport};
use rmcp::{RoleClient, ServiceError};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::http::{GuardedHttp, HttpFailure};
use super::messages::STREAM_FAILED;
use super::tool::ListedTool;
use crate::primitives::json;
use crate::primitives::limits::{MCP_LISTED_TOOLS, MCP_REPLY_VALUES, PROVIDER_REPLY_BYTES};
use crate::providers::failure::Failure;

/// Failed attempts to resume a stream before giving up.
const RESUME_ATTEMPTS: usize = 2;
const RESUME_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAGES: usize = 100;

/// When a request must have been answered.
#[derive(Clone, Copy)]
pub struct Deadline {
    pub at: Instant,
    allowed: Duration,
}

impl Deadline {
    pub fn after(allowed: Duration) -> Self {
        Self { at: Instant::now() + allowed, allowed }
    }

    pub fn missed(self) -> Failure {
        Failure::timed_out(self.allowed)
    }
}

/// Dropping a connection ends its session.
pub struct Connection {
    service: RunningService<RoleClient, ClientConfig>,
    http: GuardedHttp,
    /// From protocol 2026-07-28, a tool's schema says which arguments are also sent as `Mcp-Param-*` headers. rmcp
    /// learns that from the list of tools.
    must_list_first: AtomicBool,
}

impl Connection {
    /// Tries the handshake of 2025 first, because nearly every server has it.
    pub async fn open(http: GuardedHttp) -> Result<Self, HttpFailure> {
        match Self::start(http.clone(), ClientLifecycleMode::Initialize).await {
            Err(refusal) if matches!(refusal.status, Some(200 | 400 | 404)) => {
                let lifecycle =
                    ClientLifecycleMode::Discover { preferred_versions: vec![ProtocolVersion::V_2026_07_28] };
                let is_about_credentials = |second: &HttpFailure| matches!(second.status, Some(401 | 403));
                let started = Self::start(http, lifecycle).await;
                started.map_err(|second| if is_about_credentials(&second) { second } else { refusal })
            }
            outcome => outcome,
        }
    }

    async fn start(http: GuardedHttp, lifecycle: ClientLifecycleMode) -> Result<Self, HttpFailure> {
        let mut resumption = FixedInterval::default();
        (resumption.max_times, resumption.duration) = (Some(RESUME_ATTEMPTS), RESUME_PAUSE);
        // `McpClients` replaces a lost session. The limit on a caller's runs already bounds the requests.
        let mut config = StreamableHttpClientTransportConfig::with_uri("")
            .reinit_on_expired_session(false)
            .max_concurrent_requests(usize::MAX);
        config.retry_config = Arc::new(resumption);
        let must_list_first = (!matches!(lifecycle, ClientLifecycleMode::Initialize)).into();
        // With no capabilities, a server cannot ask for a model's output, for files or for a person's input.
        let client =
            ClientConfig::new(ClientCapabilities::default(), Implementation::new("keyward", env!("CARGO_PKG_VERSION")))
                .with_protocol_version(ProtocolVersion::LATEST_WITH_INITIALIZE);
        let transport = StreamableHttpClientTransport::with_client(http.clone(), config);
        match serve_client_with_lifecycle(client, transport, lifecycle).await {
            Ok(service) => Ok(Self { service, http, must_list_first }),
            Err(ClientInitializeError::TransportError { error, .. }) => Err(transport_failure(error)),
            Err(ClientInitializeError::JsonRpcError(error)) => Err(rpc_failure(error)),
            Err(error) => Err(Failure::refused(format!("The MCP server's handshake failed: {error}")).into()),
        }
    }

    pub fn is_closed(&self) -> bool {
        self.service.is_transport_closed()
    }

    pub async fn call_tool(&self, request: ClientRequest, deadline: Deadline) -> Result<Value, HttpFailure> {
        if self.must_list_first.load(Ordering::Relaxed) {
            // If this fails, the call still works unless it needs a header.
            let _ = self.list_tools(deadline).await;
        }
        self.request(request, deadline).await
    }

    /// Returns the result without the server's credentials. At the deadline, the server is told to stop.
    async fn request(&self, request: ClientRequest, deadline: Deadline) -> Result<Value, HttpFailure> {
        let options = PeerRequestOptions::with_timeout(deadline.at.saturating_duration_since(Instant::now()));
        let is_call = matches!(request, ClientRequest::CallToolRequest(_));
        let answer = async { self.service.send_request_with_option(request, options).await?.await_response().await };
        match answer.await {
            Ok(result) => Ok(self.http.server.result_redactor().json(json!(result))),
            // Dify also sends this code after it has run the tool, so it counts as the tool's own error, and is charged.
            Err(ServiceError::McpError(error)) if is_call && error.code == RpcErrorCode::INVALID_PARAMS => {
                let text = self.http.server.error_redactor().text(error.message.into_owned());
                Ok(json!({ "isError": true, "content": [{ "type": "text", "text": text }] }))
            }
            Err(ServiceError::TransportSend(error)) => Err(transport_failure(error)),
            Err(ServiceError::McpError(error)) => Err(rpc_failure(error)),
            Err(ServiceError::Timeout { .. }) => Err(deadline.missed().into()),
            Err(ServiceError::TransportClosed) => {
                Err(Failure::bad_reply("The MCP server closed the connection before it answered.").into())
            }
            Err(error) => Err(Failure::bad_reply(format!("The MCP server's answer was lost: {error}.")).into()),
        }
    }

    /// All pages together have the limits of one reply.
    pub async fn list_tools(&self, deadline: Deadline) -> Result<Vec<ListedTool>, HttpFailure> {
        let too_long = |limit: String| {
            Err(Failure::bad_reply(format!("The MCP server's list of tools is over the limit of {limit}.")).into())
        };
        let (mut tools, mut cursor, mut bytes, mut values) = (Vec::new(), None, 0, 0);
        for _ in 0..MAX_PAGES {
            let request = ListToolsRequest::with_param(PaginatedRequestParams::default().with_cursor(cursor));
            let mut page = self.request(request.into(), deadline).await?;
            (bytes, values) = (bytes + json::byte_count(&page), values + json::value_count(&page));
            let Some(Value::Array(entries)) = page.get_mut("tools").map(Value::take) else {
                return Err(Failure::bad_reply("The MCP server's answer to `tools/list` has no `tools`.").into());
            };
            tools.extend(entries.into_iter().filter_map(ListedTool::read));
            cursor = page["nextCursor"].as_str().filter(|cursor| !cursor.is_empty()).map(str::to_owned);
            if tools.len() > MCP_LISTED_TOOLS {
                return too_long(format!("{MCP_LISTED_TOOLS} tools"));
            } else if bytes > PROVIDER_REPLY_BYTES || values > MCP_REPLY_VALUES {
                return too_long(format!("{} MiB or {MCP_REPLY_VALUES} values", PROVIDER_REPLY_BYTES >> 20));
            } else if cursor.is_none() {
                self.must_list_first.store(false, Ordering::Relaxed);
                return Ok(tools);
            }
        }
        too_long(format!("{MAX_PAGES} pages"))
    }
}

fn transport_failure(error: DynamicTransportError) -> HttpFailure {
    let cause = match error.error.downcast::<StreamableHttpError<HttpFailure>>().map(|error| *error) {
        Ok(StreamableHttpError::Client(failure)) => return failure,
        Ok(other) => other.to_string(),
        Err(other) => other.to_string(),
    };
    Failure::bad_reply(format!("The connection to the MCP server failed: {cause}.")).into()
}

fn rpc_failure(error: ErrorData) -> HttpFailure {
    if error.code == STREAM_FAILED {
        return Failure::bad_reply(error.message).into();
    }
    let message = format!("The MCP server answered with the error {}: {}", error.code.0, error.message);
    let failure =
        Failure { may_have_worked: error.code != RpcErrorCode::METHOD_NOT_FOUND, ..Failure::refused(message) };
    HttpFailure { failure, status: Some(200), is_session_lost: false }
}
