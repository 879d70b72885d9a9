//! The OAuth routes. They follow the RFCs and are described by the OAuth metadata, not by the OpenAPI document.

mod error;
mod registration;
mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::Uri;
use axum::http::request::Parts;
use axum::response::{Redirect, Response};
use axum::routing::{get, post};

use crate::auth::{AuthState, McpPath};
use crate::features::oauth::Issuer;
use crate::http::{HadTrailingSlash, host_of, json_reply};
use crate::primitives::error::Error;
use error::OAuthError;
use serde_json::json;

/// Where a client that has found no metadata looks for the endpoints (MCP 2025-03-26).
const FALLBACK_CONSENT_PATH: &str = "/authorize";
const FALLBACK_TOKEN_PATH: &str = "/token";
const FALLBACK_REGISTRATION_PATH: &str = "/register";

pub fn routes(auth_state: &Arc<AuthState>) -> Router {
    let mut router = Router::new()
        .route(Issuer::METADATA_PATH, get(metadata))
        .route(&format!("{}/{{*endpoint}}", Issuer::RESOURCE_METADATA_PATH), get(resource_metadata))
        .route(Issuer::REGISTRATION_PATH, post(registration::register))
        .route(Issuer::TOKEN_PATH, post(tokens::issue))
        .route(Issuer::REVOCATION_PATH, post(tokens::revoke))
        .route(FALLBACK_CONSENT_PATH, get(redirect_to_consent))
        .route(FALLBACK_TOKEN_PATH, post(tokens::issue))
        .route(FALLBACK_REGISTRATION_PATH, post(registration::register));
    let prefix = auth_state.services.settings.path_prefix();
    if !prefix.is_empty() {
        router = router
            // RFC 8414 puts the prefix after the well-known path. A proxy may forward that, or only the prefix.
            .route(&format!("{}{prefix}", Issuer::METADATA_PATH), get(metadata))
            .route(Issuer::OPENID_METADATA_PATH, get(async |issuer: Issuer| json_reply(200, &issuer.openid_metadata())))
            .route(Issuer::KEY_SET_PATH, get(async |_: Issuer| json_reply(200, &json!({ "keys": [] }))));
    }
    router.with_state(auth_state.clone())
}

/// Whether a page from any origin may call this path. These routes use no cookies, and give nothing without a code or a
/// token, so a client that runs in a browser can sign in.
pub fn is_open_to_any_origin(path: &str) -> bool {
    path.starts_with("/.well-known/")
        || path.starts_with("/oauth/")
        || [FALLBACK_TOKEN_PATH, FALLBACK_REGISTRATION_PATH].contains(&path)
}

type Shared = State<Arc<AuthState>>;

/// Every OAuth handler takes this extractor, so all the routes return 404 where OAuth is not available.
impl FromRequestParts<Arc<AuthState>> for Issuer {
    type Rejection = OAuthError;

    async fn from_request_parts(parts: &mut Parts, auth_state: &Arc<AuthState>) -> Result<Self, OAuthError> {
        Ok(Self::for_host(&auth_state.services.settings, host_of(&parts.headers))?)
    }
}

async fn metadata(issuer: Issuer) -> Response {
    json_reply(200, &issuer.metadata())
}

async fn resource_metadata(issuer: Issuer, request: Request) -> Result<Response, OAuthError> {
    let path = request.uri().path().strip_prefix(Issuer::RESOURCE_METADATA_PATH).unwrap_or_default();
    // RFC 9728 puts the endpoint's whole path here, with the prefix. The link in a challenge has the prefix in front.
    let endpoint = McpPath::parse(path).or_else(|| McpPath::parse(path.strip_prefix(issuer.prefix())?));
    let endpoint = endpoint.ok_or_else(|| Error::not_found("MCP endpoint"))?;
    let has_slash = request.extensions().get::<HadTrailingSlash>().is_some();
    Ok(json_reply(200, &issuer.resource_metadata(endpoint, has_slash)))
}

async fn redirect_to_consent(_: Issuer, uri: Uri) -> Redirect {
    Redirect::to(&format!("{}?{}", Issuer::CONSENT_PATH, uri.query().unwrap_or_default()))
}
