//! The HTTP requests of rmcp's client. They pass the outbound guard, and have limits on time and size.

use std::collections::HashMap;
use std::sync::Arc;

use reqwest::header::{ACCEPT, HeaderMap, HeaderName, HeaderValue, LOCATION};
use reqwest::{Method, RequestBuilder};
use rmcp::model::{ClientJsonRpcMessage, JsonRpcMessage, ServerJsonRpcMessage};
use rmcp::transport::streamable_http_client::{
    StreamableHttpClient, StreamableHttpError, StreamableHttpPostResponse as Response,
};
use secrecy::ExposeSecret;

use super::messages::{self, Events};
use super::server::McpServer;
use crate::providers::exchange::{OpenReply, exchange};
use crate::providers::failure::Failure;
use crate::providers::outbound::{Outbound, PROBE_TIMEOUT};
use crate::providers::rejection::Rejection;

const SESSION_HEADER: &str = "mcp-session-id";

type ProtocolHeaders = HashMap<HeaderName, HeaderValue>;
type Outcome<T> = Result<T, StreamableHttpError<HttpFailure>>;

#[derive(Clone)]
pub struct GuardedHttp {
    pub outbound: Arc<Outbound>,
    pub server: Arc<McpServer>,
}

#[derive(Debug)]
pub struct HttpFailure {
    pub failure: Failure,
    pub status: Option<u16>,
    /// The server does not know the session, for example after a restart, so it did nothing.
    pub is_session_lost: bool,
}

impl From<Failure> for HttpFailure {
    fn from(failure: Failure) -> Self {
        Self { failure, status: None, is_session_lost: false }
    }
}

impl std::fmt::Display for HttpFailure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.failure.fmt(f)
    }
}

impl std::error::Error for HttpFailure {}

impl GuardedHttp {
    async fn request(
        &self,
        method: Method,
        session: Option<&str>,
        protocol_headers: ProtocolHeaders,
    ) -> Result<RequestBuilder, Failure> {
        let (url, bearer_token) = self.server.endpoint();
        let mut request = self.outbound.request(method, url).await?;
        if let Some(token) = bearer_token {
            request = request.bearer_auth(token.expose_secret());
        }
        if let Some(session) = session {
            request = request.header(SESSION_HEADER, session);
        }
        let request = request.headers(self.server.headers.clone()).headers(HeaderMap::from_iter(protocol_headers));
        Ok(request.header(ACCEPT, "application/json, text/event-stream"))
    }

    async fn send(&self, request: RequestBuilder, has_session: bool) -> Result<OpenReply, HttpFailure> {
        let reply = OpenReply::to(request, self.outbound.timeout).await?;
        if reply.is_success() {
            return Ok(reply);
        }
        let reply = reply.read_rest(Vec::new()).await?;
        let (status, rejection) = (reply.status.as_u16(), Rejection::of(&reply));
        // The specification says 404, but many servers on the TypeScript SDK answer 400.
        let names_session = ["session", "not initialized"].iter().any(|words| rejection.evidence.contains(words));
        let is_session_lost = has_session && (status == 404 || (status == 400 && names_session));
        let mut failure = Failure::from(rejection);
        failure.message += self.slash_advice(&reply.headers).unwrap_or_default();
        // A proxy may send these after it has passed the request on.
        failure.may_have_worked |= status == 408 || status >= 500;
        Err(HttpFailure { failure, status: Some(status), is_session_lost })
    }

    /// Python's servers redirect a path that differs from theirs only by a slash at the end.
    fn slash_advice(&self, headers: &HeaderMap) -> Option<&'static str> {
        let (url, _) = self.server.endpoint();
        let target = url.join(headers.get(LOCATION)?.to_str().ok()?).ok()?;
        match url.path().strip_suffix('/') {
            Some(path) => (path == target.path()).then_some(", which has no slash at the end."),
            None => (target.path().strip_suffix('/') == Some(url.path())).then_some(", which has a slash at the end."),
        }
    }

    async fn post(
        &self,
        message: ClientJsonRpcMessage,
        session: Option<&str>,
        headers: ProtocolHeaders,
    ) -> Result<Response, HttpFailure> {
        let request = self.request(Method::POST, session, headers).await?.json(&message);
        let reply = self.send(request, session.is_some()).await?;
        let JsonRpcMessage::Request(request) = message else { return Ok(Response::Accepted) };
        let new_session = reply.headers().get(SESSION_HEADER).and_then(|id| id.to_str().ok()).map(str::to_owned);
        if reply.is_labelled_event_stream() {
            return Ok(Response::Sse(messages::events(reply, Some(request.id)), new_session));
        }
        // The body answers this request whatever id it has. rmcp would wait for the right id until the timeout.
        let answer = match messages::parse_message(&reply.read_rest(Vec::new()).await?.body)? {
            JsonRpcMessage::Response(response) => ServerJsonRpcMessage::response(response.result, request.id),
            JsonRpcMessage::Error(response) => ServerJsonRpcMessage::error(response.error, Some(request.id)),
            _ => return Err(Failure::bad_reply("The MCP server's reply does not answer the request.").into()),
        };
        Ok(Response::Json(answer, new_session))
    }
}

/// The URL and the credentials come from `self.server`, so rmcp's own arguments for them are ignored.
impl StreamableHttpClient for GuardedHttp {
    type Error = HttpFailure;

    async fn post_message(
        &self,
        _: Arc<str>,
        message: ClientJsonRpcMessage,
        session: Option<Arc<str>>,
        _: Option<String>,
        headers: ProtocolHeaders,
    ) -> Outcome<Response> {
        self.post(message, session.as_deref(), headers).await.map_err(StreamableHttpError::Client)
    }

    async fn delete_session(
        &self,
        _: Arc<str>,
        session: Arc<str>,
        _: Option<String>,
        headers: ProtocolHeaders,
    ) -> Outcome<()> {
        let delete =
            async { exchange(self.request(Method::DELETE, Some(&session), headers).await?, PROBE_TIMEOUT).await };
        delete.await.map(drop).map_err(|failure| StreamableHttpError::Client(failure.into()))
    }

    /// Only resumes the answer to a request. A stream for notifications would hold a connection open for nothing.
    async fn get_stream(
        &self,
        _: Arc<str>,
        session: Option<Arc<str>>,
        last_event_id: Option<String>,
        _: Option<String>,
        headers: ProtocolHeaders,
    ) -> Outcome<Events> {
        let last_event_id = last_event_id.ok_or(StreamableHttpError::ServerDoesNotSupportSse)?;
        let resume = async {
            let request = self.request(Method::GET, session.as_deref(), headers).await?;
            self.send(request.header("last-event-id", last_event_id), session.is_some()).await
        };
        resume.await.map(|reply| messages::events(reply, None)).map_err(StreamableHttpError::Client)
    }
}
