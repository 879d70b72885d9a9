//! Answers every call with one constant, and checks nothing.
//!
//! Usage: `baselines axum|rmcp|agent PORT JSON`. For `axum` and `rmcp`, `JSON` is the tool result's structured content.
//! For `agent`, an HTTP agent, it is the whole body, such as `{"reply": "Tomorrow."}`.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Result, bail};
use axum::Router;
use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, post};
use axum::serve::ListenerExt;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ErrorData, ListToolsResult, PaginatedRequestParams,
    ServerCapabilities, ServerConfig, Tool, object,
};
use rmcp::service::RequestContext;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};
use rmcp::{RoleServer, ServerHandler};
use serde_json::{Value, json};
use tokio::net::TcpListener;

#[derive(Clone)]
struct Constant(Arc<CallToolResult>);

impl ServerHandler for Constant {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
    }

    /// A gateway calls only the tools that are listed. A direct call may use any name.
    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let schema =
            json!({ "type": "object", "properties": { "message": { "type": "string" } }, "required": ["message"] });
        Ok(ListToolsResult::with_all_items(vec![Tool::new("ask", "Answers a question.", object(schema))]))
    }

    async fn call_tool(
        &self,
        _: CallToolRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        Ok(CallToolResult::clone(&self.0).into())
    }
}

fn bare_rmcp(content: Value) -> Router {
    let handler = Constant(Arc::new(CallToolResult::structured(content)));
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .disable_allowed_hosts();
    let sessions = Arc::new(NeverSessionManager::default());
    Router::new().route_service("/mcp", StreamableHttpService::new(move || Ok(handler.clone()), sessions, config))
}

fn bare_axum(content: Value) -> Router {
    let text = json!({ "type": "text", "text": content.to_string() });
    let result = json!({ "content": [text], "structuredContent": content, "isError": false });
    Router::new().route("/mcp", answer_with(&json!({ "jsonrpc": "2.0", "id": 1, "result": result })))
}

fn answer_with(body: &Value) -> MethodRouter {
    let reply = Bytes::from(body.to_string());
    // Reads the body, because hyper may close a connection whose request was left unread.
    post(async move |_: Bytes| ([(CONTENT_TYPE, "application/json")], reply))
}

#[tokio::main]
pub async fn serve() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, kind, port, content] = &arguments[..] else { bail!("usage: baselines axum|rmcp|agent PORT JSON") };
    let content = serde_json::from_str(content)?;
    let router = match kind.as_str() {
        "axum" => bare_axum(content),
        "rmcp" => bare_rmcp(content),
        "agent" => Router::new().fallback_service(answer_with(&content)),
        _ => bail!("there is no baseline {kind}"),
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port.parse()?)).await?;
    eprintln!("listening on {}", listener.local_addr()?);
    let listener = listener.tap_io(|stream| {
        if let Err(error) = stream.set_nodelay(true) {
            eprintln!("TCP_NODELAY is off: {error}");
        }
    });
    Ok(axum::serve(listener, router).await?)
}
