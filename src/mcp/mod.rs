//! The two MCP endpoints: stateless Streamable HTTP on rmcp.

mod batch;
mod consent;
mod endpoint;
mod handler;
mod listing;
mod message;
mod step_up;

use std::sync::Arc;

use axum::extract::Request;
use axum::routing::post;
use axum::{Extension, Router};

use crate::catalog::{ACCOUNT_TOOLS, AGENT_TOOLS};
use endpoint::{Audience, Endpoint};

pub fn routes() -> Router {
    let route = |audience, tools| {
        let endpoint = Arc::new(Endpoint::new(audience, tools));
        post(move |Extension(call), request: Request| async move { endpoint.serve(call, request).await })
    };
    Router::new()
        .route("/v1/mcp", route(Audience::Account, ACCOUNT_TOOLS.tools()))
        .route("/v1/agents/{agentId}/mcp", route(Audience::Agent, AGENT_TOOLS.tools()))
}
