//! Parses and validates the authorization request with which a client sends a person to the consent page.

use std::collections::HashMap;

use url::Url;

use super::client::{Client, parse_redirect};
use super::issuer::Issuer;
use crate::auth::{McpPath, ScopeSet};
use crate::primitives::error::Error;
use crate::primitives::string_enum::StringEnum;
use crate::services::Services;

/// The length of a SHA-256 hash in base64url.
const CHALLENGE_CHARS: usize = 43;

pub struct AuthorizationRequest {
    pub client_id: String,
    pub client: Client,
    pub redirect_uri: String,
    pub code_challenge: String,
    pub endpoint: McpPath,
    /// The requested scopes that apply to this endpoint. Others, such as `offline_access`, are ignored.
    pub scopes: ScopeSet,
    pub redirect: RedirectUrl,
}

/// The client's redirect URI, with `state` and `iss` appended.
#[derive(Clone)]
pub struct RedirectUrl(Url);

pub struct AuthorizationError {
    pub error: Error,
    /// The URL that reports the error to the client. `None` if the redirect URI has not been validated.
    pub error_redirect: Option<String>,
}

impl From<Error> for AuthorizationError {
    fn from(error: Error) -> Self {
        Self { error, error_redirect: None }
    }
}

impl RedirectUrl {
    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    pub fn with_error(&self, code: &str) -> String {
        format!("{}&error={code}", self.0)
    }

    pub fn with_code(&self, code: &str) -> String {
        format!("{}&code={code}", self.0)
    }
}

impl AuthorizationRequest {
    pub async fn read(
        services: &Services,
        issuer: &Issuer,
        query: &HashMap<String, String>,
    ) -> Result<Self, AuthorizationError> {
        let given = |name: &str| query.get(name).map_or("", String::as_str);
        let required = |name: &str| query.get(name).cloned().ok_or_else(|| Error::invalid(name, "is required"));
        let client_id = required("client_id")?;
        let client = Client::find(services, &client_id).await?;
        let redirect_uri = match &client.redirect_uris[..] {
            [only] if given("redirect_uri").is_empty() => only.clone(),
            _ => required("redirect_uri")?,
        };
        if !client.has_redirect(&redirect_uri) {
            return Err(Error::invalid("redirect_uri", "is not one that this client has registered").into());
        }
        let mut url = parse_redirect(&redirect_uri).map_err(|problem| Error::invalid("redirect_uri", problem))?;
        url.query_pairs_mut().extend_pairs(query.get_key_value("state")).append_pair("iss", issuer.as_str());
        let redirect = RedirectUrl(url);

        let fault = |code: &str, field: &str, problem: &str| AuthorizationError {
            error: Error::invalid(field, problem),
            error_redirect: Some(redirect.with_error(code)),
        };
        if given("response_type") != "code" {
            return Err(fault("unsupported_response_type", "response_type", "must be `code`"));
        }
        let code_challenge = given("code_challenge").trim_end_matches('=').to_owned();
        if given("code_challenge_method") != "S256" || code_challenge.len() != CHALLENGE_CHARS {
            return Err(fault(
                "invalid_request",
                "code_challenge",
                "must be a PKCE challenge, with `code_challenge_method` S256",
            ));
        }
        // Revision 2025-03-26 of MCP has no resource indicators.
        let named = query.get("resource").map_or(Some(McpPath(None)), |resource| issuer.endpoint_at(resource));
        let Some(endpoint) = named else {
            let problem = format!("must be an MCP endpoint of this server, such as {}/v1/mcp", issuer.as_str());
            return Err(fault("invalid_target", "resource", &problem));
        };
        let is_requested = |name: &str| given("scope").split([' ', ',']).any(|requested| requested == name);
        let scopes = ScopeSet::matching(|scope| scope.kind() == endpoint.kind() && is_requested(scope.as_str()));
        Ok(Self { client_id, client, redirect_uri, code_challenge, endpoint, scopes, redirect })
    }
}
