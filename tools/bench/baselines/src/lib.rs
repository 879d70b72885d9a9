//! Answers every call with one constant tool result, and checks nothing.
//!
//! Usage: `baselines axum|rmcp PORT JSON`, where `JSON` is the result's structured content.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Result, bail};
use axum::Router;
use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::routing::post;
use axum::serve::ListenerExt;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ErrorData, ServerCapabilities, ServerConfig,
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
    let reply = Bytes::from(json!({ "jsonrpc": "2.0", "id": 1, "result": result }).to_string());
    // Reads the body, because hyper may close a connection whose request was left unread.
    Router::new().route("/mcp", post(async move |_: Bytes| ([(CONTENT_TYPE, "application/json")], reply)))
}

#[tokio::main]
pub async fn serve() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, kind, port, content] = &arguments[..] else { bail!("usage: baselines axum|rmcp PORT JSON") };
    let content = serde_json::from_str(content)?;
    let router = match kind.as_str() {
        "axum" => bare_axum(content),
        "rmcp" => bare_rmcp(content),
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
