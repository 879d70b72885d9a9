//! Keyward as an OAuth authorization server: its issuer URL, metadata documents and `WWW-Authenticate` challenges.

use serde_json::{Value, json};
use url::Url;

use crate::auth::{McpPath, Scope, ScopePatterns, ScopeSet};
use crate::primitives::cidr::is_loopback_host;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::string_enum::StringEnum;
use crate::services::settings::Settings;

/// The public URL, without a trailing slash.
#[derive(Clone)]
pub struct Issuer(String);

impl Issuer {
    pub const METADATA_PATH: &str = "/.well-known/oauth-authorization-server";
    pub const RESOURCE_METADATA_PATH: &str = "/.well-known/oauth-protected-resource";
    pub const CONSENT_PATH: &str = "/console/authorize";
    pub const REGISTRATION_PATH: &str = "/oauth/register";
    pub const TOKEN_PATH: &str = "/oauth/token";
    pub const REVOCATION_PATH: &str = "/oauth/revoke";

    /// Returns the issuer for a request that was sent to `host`. Fails if tokens would cross the network unencrypted.
    pub fn for_host(settings: &Settings, host: &str) -> Result<Self> {
        let mut url = settings.public_url.clone();
        if url.host_str().is_some_and(is_loopback_host) && is_loopback_host(host) {
            // Clients compare URLs as text, and people type `localhost` for 127.0.0.1.
            url.set_host(Some(host)).map_err(Error::internal)?;
        } else if url.scheme() != "https" {
            return Err(ErrorCode::NotFound
                .with_message("OAuth is offered only where KEYWARD_PUBLIC_URL is https or loopback."));
        }
        Ok(Self(url.as_str().trim_end_matches('/').to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The endpoint that a resource indicator names (RFC 8707).
    pub fn endpoint_at(&self, resource: &str) -> Option<McpPath> {
        McpPath::parse(Url::parse(resource.trim()).ok()?.as_str().strip_prefix(&self.0)?.trim_end_matches('/'))
    }

    /// The authorization server metadata (RFC 8414).
    pub fn metadata(&self) -> Value {
        let at = |path: &str| format!("{}{path}", self.0);
        let methods = ["none", "client_secret_basic", "client_secret_post"];
        json!({
            "issuer": self.0,
            "authorization_endpoint": at(Self::CONSENT_PATH),
            "token_endpoint": at(Self::TOKEN_PATH),
            "registration_endpoint": at(Self::REGISTRATION_PATH),
            "revocation_endpoint": at(Self::REVOCATION_PATH),
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": ["authorization_code", "refresh_token"],
            "code_challenge_methods_supported": ["S256"],
            "token_endpoint_auth_methods_supported": methods,
            "revocation_endpoint_auth_methods_supported": methods,
            "scopes_supported": Scope::ALL,
            "client_id_metadata_document_supported": true,
            "authorization_response_iss_parameter_supported": true,
        })
    }

    /// The protected resource metadata (RFC 9728). It does not reveal whether an agent exists.
    pub fn resource_metadata(&self, endpoint: McpPath) -> Value {
        json!({
            "resource": format!("{}{endpoint}", self.0),
            "resource_name": "Keyward",
            "authorization_servers": [self.0],
            "bearer_methods_supported": ["header"],
            // Clients request every scope that is listed, so only the defaults are listed.
            "scopes_supported": ScopePatterns::default_for(endpoint.kind()),
        })
    }

    /// A `WWW-Authenticate` value that tells a client how to request a grant with `scopes` (RFC 6750).
    pub fn challenge(&self, endpoint: McpPath, error: Option<&str>, scopes: ScopeSet) -> String {
        let error = error.map(|error| format!("error=\"{error}\", ")).unwrap_or_default();
        let metadata = format!("{}{}{endpoint}", self.0, Self::RESOURCE_METADATA_PATH);
        format!("Bearer realm=\"keyward\", {error}scope=\"{scopes}\", resource_metadata=\"{metadata}\"")
    }
}
