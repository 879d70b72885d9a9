//! The OAuth routes. They take and give what the RFCs say, so their own metadata describes them, not OpenAPI.

mod refusal;
mod registration;
mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, State};
use axum::http::Uri;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::{get, post};

use crate::auth::{Gate, McpPath};
use crate::features::oauth::Issuer;
use crate::http::{host_of, json_reply};
use crate::primitives::error::Error;
use refusal::Refusal;

pub fn routes(gate: &Arc<Gate>) -> Router {
    Router::new()
        .route(Issuer::METADATA_PATH, get(|issuer: Issuer| async move { json_reply(200, &issuer.metadata()) }))
        .route(&format!("{}/{{*endpoint}}", Issuer::RESOURCE_METADATA_PATH), get(resource_metadata))
        .route(Issuer::REGISTRATION_PATH, post(registration::register))
        .route(Issuer::TOKEN_PATH, post(tokens::issue))
        .route(Issuer::REVOCATION_PATH, post(tokens::revoke))
        .with_state(gate.clone())
}

type Shared = State<Arc<Gate>>;

/// Every route takes this, and so does not exist where OAuth is not offered.
impl FromRequestParts<Arc<Gate>> for Issuer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, gate: &Arc<Gate>) -> Result<Self, Refusal> {
        Ok(Self::for_host(&gate.services.settings, host_of(&parts.headers))?)
    }
}

async fn resource_metadata(issuer: Issuer, uri: Uri) -> Result<Response, Refusal> {
    let endpoint = uri.path().strip_prefix(Issuer::RESOURCE_METADATA_PATH).and_then(McpPath::parse);
    let endpoint = endpoint.ok_or_else(|| Error::not_found("MCP endpoint"))?;
    Ok(json_reply(200, &issuer.resource_metadata(endpoint)))
}
