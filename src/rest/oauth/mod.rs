//! The OAuth routes. They follow the RFCs and are described by the OAuth metadata, not by the OpenAPI document.

mod error;
mod registration;
mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, State};
use axum::http::Uri;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::{get, post};

use crate::auth::{AuthState, McpPath};
use crate::features::oauth::Issuer;
use crate::http::{host_of, json_reply};
use crate::primitives::error::Error;
use error::OAuthError;

pub fn routes(auth_state: &Arc<AuthState>) -> Router {
    Router::new()
        .route(Issuer::METADATA_PATH, get(|issuer: Issuer| async move { json_reply(200, &issuer.metadata()) }))
        .route(&format!("{}/{{*endpoint}}", Issuer::RESOURCE_METADATA_PATH), get(resource_metadata))
        .route(Issuer::REGISTRATION_PATH, post(registration::register))
        .route(Issuer::TOKEN_PATH, post(tokens::issue))
        .route(Issuer::REVOCATION_PATH, post(tokens::revoke))
        .with_state(auth_state.clone())
}

type Shared = State<Arc<AuthState>>;

/// Every OAuth handler takes this extractor, so all the routes return 404 where OAuth is not available.
impl FromRequestParts<Arc<AuthState>> for Issuer {
    type Rejection = OAuthError;

    async fn from_request_parts(parts: &mut Parts, auth_state: &Arc<AuthState>) -> Result<Self, OAuthError> {
        Ok(Self::for_host(&auth_state.services.settings, host_of(&parts.headers))?)
    }
}

async fn resource_metadata(issuer: Issuer, uri: Uri) -> Result<Response, OAuthError> {
    let endpoint = uri.path().strip_prefix(Issuer::RESOURCE_METADATA_PATH).and_then(McpPath::parse);
    let endpoint = endpoint.ok_or_else(|| Error::not_found("MCP endpoint"))?;
    Ok(json_reply(200, &issuer.resource_metadata(endpoint)))
}
