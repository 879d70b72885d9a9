//! The two MCP endpoints: stateless Streamable HTTP on rmcp.

mod batch;
mod consent;
mod direct_read;
mod endpoint;
mod handler;
mod http;
mod instructions;
mod keep_alive;
mod listing;
mod message;
mod step_up;
mod tasks;
mod tool_result;

use std::sync::Arc;

use axum::extract::Request;
use axum::routing::post;
use axum::{Extension, Router};

use crate::catalog::{ACCOUNT_TOOLS, AGENT_TOOLS};
use endpoint::Endpoint;
use handler::Audience;

pub fn routes() -> Router {
    let route = |audience, tools| {
        let endpoint = Arc::new(Endpoint::new(audience, tools));
        post(move |Extension(call), request: Request| async move { http::serve(endpoint, call, request).await })
    };
    Router::new()
        .route("/v1/mcp", route(Audience::Account, ACCOUNT_TOOLS.tools()))
        .route("/v1/agents/{agentId}/mcp", route(Audience::Agent, AGENT_TOOLS.tools()))
}
