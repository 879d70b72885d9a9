//! Lists and calls the tools of MCP servers, on connections that a node keeps for reuse.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use moka::sync::Cache;
use rmcp::model::{CallToolRequest, CallToolRequestParams, ClientRequest, GetMeta};
use serde_json::{Map, Value, json};
use tokio::sync::OnceCell;
use tokio::time::timeout_at;

use super::connection::{Connection, Deadline};
use super::http::{GuardedHttp, HttpFailure};
use super::server::{CallContext, McpServer};
use super::tool::{ListedTool, ToolOutput};
use crate::primitives::actor::Actor;
use crate::primitives::error::ErrorCode;
use crate::primitives::id::ConversationId;
use crate::primitives::limits::MCP_LIST_TIMEOUT;
use crate::providers::failure::Failure;
use crate::providers::outbound::Outbound;

const CALLER_META: &str = "keyward/caller";
const MAX_CONNECTIONS: u64 = 1_000;
const IDLE_TIMEOUT: Duration = Duration::from_secs(5 * 60);

/// A server may keep state in a session, so each caller has its own, and so does each inbound conversation.
#[derive(Clone, PartialEq, Eq, Hash)]
struct SessionKey {
    server: String,
    actor: Actor,
    conversation: Option<ConversationId>,
}

pub struct McpClients {
    outbound: Arc<Outbound>,
    connections: Cache<SessionKey, Arc<OnceCell<Connection>>>,
}

impl McpClients {
    pub fn new(outbound: Arc<Outbound>) -> Self {
        Self {
            outbound,
            connections: Cache::builder().max_capacity(MAX_CONNECTIONS).time_to_idle(IDLE_TIMEOUT).build(),
        }
    }

    /// Ends the sessions that have been idle or replaced.
    pub fn close_idle(&self) {
        self.connections.run_pending_tasks();
    }

    /// Lists the tools for `actor`, who acts in `conversation` if this is part of a run.
    pub async fn list_tools(
        &self,
        server: &McpServer,
        actor: Actor,
        conversation: Option<ConversationId>,
    ) -> Result<Vec<ListedTool>, Failure> {
        let (key, deadline) = (key_of(server, actor, conversation), self.list_deadline());
        // Listing is safe to repeat, so any other sign of a restart also leads to a new connection.
        let may_repeat =
            |error: &HttpFailure| error.failure.code != ErrorCode::ProviderTimeout && error.status != Some(429);
        let listed = self.send(server, key, deadline, may_repeat, |open| open.list_tools(deadline).boxed()).await;
        listed.map_err(|failure| Failure { may_have_worked: false, ..failure })
    }

    /// Sends the call again only if the server said that it does not know the session.
    pub async fn call_tool(
        &self,
        server: &McpServer,
        context: &CallContext,
        name: &str,
        arguments: Map<String, Value>,
    ) -> Result<ToolOutput, Failure> {
        let params = CallToolRequestParams::new(name.to_owned()).with_arguments(arguments);
        let mut request = ClientRequest::from(CallToolRequest::new(params));
        request.get_meta_mut().insert(CALLER_META.to_owned(), json!(context));
        let key = key_of(server, context.actor, Some(context.conversation_id));
        let deadline = Deadline::after(self.outbound.timeout);
        let is_session_lost = |error: &HttpFailure| error.is_session_lost;
        let sent =
            self.send(server, key, deadline, is_session_lost, |open| open.call_tool(request.clone(), deadline).boxed());
        ToolOutput::read(&sent.await?)
    }

    fn list_deadline(&self) -> Deadline {
        Deadline::after(MCP_LIST_TIMEOUT.min(self.outbound.timeout))
    }

    /// Runs `work` on the session's connection. If a reused connection fails and `may_repeat` allows, runs `work` once
    /// more on a new connection.
    async fn send<T>(
        &self,
        server: &McpServer,
        key: SessionKey,
        deadline: Deadline,
        may_repeat: fn(&HttpFailure) -> bool,
        work: impl Fn(&Connection) -> BoxFuture<'_, Result<T, HttpFailure>>,
    ) -> Result<T, Failure> {
        let mut may_retry = true;
        loop {
            let slot = self.connections.get_with(key.clone(), Arc::default);
            let is_reused = slot.initialized();
            let connection = self.connect(&slot, server).await.map_err(|failure| for_caller(server, failure))?;
            let error = match connection.is_closed() {
                true => HttpFailure {
                    is_session_lost: true,
                    ..Failure::refused("The MCP server closed the session.").into()
                },
                false => match work(connection).await {
                    Ok(output) => return Ok(output),
                    Err(error) => error,
                },
            };
            if !may_repeat(&error) {
                return Err(for_caller(server, error.failure));
            }
            // Another call may already have replaced the connection.
            if self.connections.get(&key).is_some_and(|current| Arc::ptr_eq(&current, &slot)) {
                self.connections.invalidate(&key);
            }
            if !(is_reused && std::mem::take(&mut may_retry)) || tokio::time::Instant::now() >= deadline.at {
                return Err(for_caller(server, error.failure));
            }
        }
    }

    async fn connect<'a>(&self, slot: &'a OnceCell<Connection>, server: &McpServer) -> Result<&'a Connection, Failure> {
        let open =
            || Connection::open(GuardedHttp { outbound: self.outbound.clone(), server: Arc::new(server.clone()) });
        let deadline = self.list_deadline();
        let opened = timeout_at(deadline.at, slot.get_or_try_init(|| Box::pin(open()))).await;
        opened.unwrap_or_else(|_| Err(deadline.missed().into())).map_err(|HttpFailure { failure, status, .. }| {
            let advice = match status {
                Some(401 | 403) => "Check the integration's `secret` and `headers`. ",
                Some(404 | 405) => "`url` must be a streamable HTTP endpoint, which often ends in /mcp. ",
                _ => "",
            };
            // No call has been sent.
            Failure { message: format!("{advice}{}", failure.message), may_have_worked: false, ..failure }
        })
    }
}

fn key_of(server: &McpServer, actor: Actor, conversation: Option<ConversationId>) -> SessionKey {
    let conversation = conversation.filter(|_| matches!(actor, Actor::Inbox(_)));
    SessionKey { server: server.fingerprint(), actor, conversation }
}

/// The failure as a caller may see it. A call that may have had an effect is never marked for another try.
fn for_caller(server: &McpServer, failure: Failure) -> Failure {
    // Messages from the code that all outbound calls share start with "The provider".
    let message = failure.message.replacen("The provider", "The MCP server", 1);
    let may_retry = !failure.may_have_worked;
    let (is_transient, is_worth_another_run) =
        (may_retry && failure.is_transient, may_retry && failure.is_worth_another_run);
    let retry_after = failure.retry_after.filter(|_| may_retry);
    Failure { message, is_transient, is_worth_another_run, retry_after, ..failure }.redact(&server.error_redactor())
}
