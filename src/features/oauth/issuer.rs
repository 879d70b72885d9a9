//! Keyward as an OAuth authorization server: its issuer URL, metadata documents and `WWW-Authenticate` challenges.

use serde_json::{Value, json};
use url::Url;

use crate::auth::{McpPath, Scope, ScopePatterns, ScopeSet};
use crate::primitives::cidr::is_loopback_host;
use crate::primitives::error::{ErrorCode, OrInternal, Result};
use crate::primitives::string_enum::StringEnum;
use crate::services::settings::Settings;

/// The public URL. Its text has no trailing slash.
#[derive(Clone)]
pub struct Issuer {
    text: String,
    url: Url,
}

/// What a resource indicator (RFC 8707) names.
#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Endpoint(McpPath),
    /// The server as a whole, which says no more than leaving the indicator out.
    Server,
}

impl Issuer {
    pub const METADATA_PATH: &str = "/.well-known/oauth-authorization-server";
    pub const OPENID_METADATA_PATH: &str = "/.well-known/openid-configuration";
    pub const KEY_SET_PATH: &str = "/.well-known/jwks.json";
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
            url.set_host(Some(host)).or_internal()?;
        } else if url.scheme() != "https" {
            return Err(ErrorCode::NotFound
                .with_message("OAuth is offered only where KEYWARD_PUBLIC_URL is https or loopback."));
        }
        Ok(Self { text: url.as_str().trim_end_matches('/').to_owned(), url })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The path that the server is under, such as `/keyward`. Empty if it is at the root.
    pub fn prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    /// What `resource` names on this server. Clients send the URL that their user typed, so this ignores what the server
    /// also ignores in a request: a query, a fragment, a trailing slash, and which name of loopback is used.
    pub fn target(&self, resource: &str) -> Option<Target> {
        let url = Url::parse(resource.trim()).ok()?;
        let [host, own_host] = [&url, &self.url].map(|url| url.host_str().unwrap_or_default().trim_end_matches('.'));
        let is_same_host = host == own_host || (is_loopback_host(host) && is_loopback_host(own_host));
        if !is_same_host || (url.scheme(), url.port()) != (self.url.scheme(), self.url.port()) {
            return None;
        }
        match url.path().trim_end_matches('/') {
            path if path.is_empty() || path == self.prefix() => Some(Target::Server),
            path => McpPath::parse(path.strip_prefix(self.prefix())?).map(Target::Endpoint),
        }
    }

    /// The authorization server metadata (RFC 8414).
    pub fn metadata(&self) -> Value {
        let at = |path: &str| format!("{}{path}", self.text);
        let methods = ["none", "client_secret_basic", "client_secret_post"];
        json!({
            "issuer": self.text,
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

    /// The same metadata, for OpenID Connect discovery. Under a prefix, its path is the only one that clients try inside
    /// the prefix. They require the added fields, which say that no ID tokens are issued.
    pub fn openid_metadata(&self) -> Value {
        let mut metadata = self.metadata();
        metadata["jwks_uri"] = format!("{}{}", self.text, Self::KEY_SET_PATH).into();
        metadata["subject_types_supported"] = json!([]);
        metadata["id_token_signing_alg_values_supported"] = json!([]);
        metadata
    }

    /// The protected resource metadata (RFC 9728). It does not reveal whether an agent exists. Some clients require its
    /// `resource` to be exactly the URL that they use, so `has_slash` repeats a trailing slash.
    pub fn resource_metadata(&self, endpoint: McpPath, has_slash: bool) -> Value {
        json!({
            "resource": format!("{}{}", self.text, path_of(endpoint, has_slash)),
            "resource_name": "Keyward",
            "authorization_servers": [self.text],
            "bearer_methods_supported": ["header"],
            // Clients request every scope that is listed, so only the defaults are listed.
            "scopes_supported": ScopePatterns::default_for(endpoint.kind()),
        })
    }

    /// A `WWW-Authenticate` value that tells a client how to request a grant with `scopes` (RFC 6750).
    pub fn challenge(&self, endpoint: McpPath, has_slash: bool, error: Option<&str>, scopes: ScopeSet) -> String {
        let error = error.map(|error| format!("error=\"{error}\", ")).unwrap_or_default();
        let metadata = format!("{}{}{}", self.text, Self::RESOURCE_METADATA_PATH, path_of(endpoint, has_slash));
        format!("Bearer realm=\"keyward\", {error}scope=\"{scopes}\", resource_metadata=\"{metadata}\"")
    }
}

fn path_of(endpoint: McpPath, has_slash: bool) -> String {
    format!("{endpoint}{}", if has_slash { "/" } else { "" })
}
