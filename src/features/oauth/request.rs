//! Parses and validates the authorization request with which a client sends a person to the consent page.

use std::collections::HashMap;

use super::client::Client;
use super::issuer::{Issuer, Target};
use super::redirect::{RedirectUrl, parse_redirect};
use crate::auth::{KeyKind, McpPath, ScopeSet};
use crate::primitives::error::Error;
use crate::primitives::id::AgentId;
use crate::primitives::string_enum::StringEnum;
use crate::services::Services;

/// The length of a SHA-256 hash in base64url.
const CHALLENGE_CHARS: usize = 43;

pub struct AuthorizationRequest {
    pub client_id: String,
    pub client: Client,
    pub redirect_uri: String,
    pub code_challenge: String,
    pub kind: KeyKind,
    /// `None` for the account, and for a request that leaves the choice of agent to the person.
    pub agent_id: Option<AgentId>,
    /// The requested scopes that apply to this endpoint. Others, such as `offline_access`, are ignored.
    pub scopes: ScopeSet,
    pub redirect: RedirectUrl,
}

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
        let Some(target) = query.get("resource").map_or(Some(Target::Server), |resource| issuer.target(resource))
        else {
            let problem = format!("must be an MCP endpoint of this server, such as {}/v1/mcp", issuer.as_str());
            return Err(fault("invalid_target", "resource", &problem));
        };
        let is_requested = |name: &str| given("scope").split([' ', ',']).any(|requested| requested == name);
        let requested = |kind| ScopeSet::matching(|scope| scope.kind() == kind && is_requested(scope.as_str()));
        let has_scopes = |kind| requested(kind) != ScopeSet::default();
        let (kind, agent_id) = match target {
            Target::Endpoint(McpPath(agent_id)) => (KeyKind::of(agent_id), agent_id),
            Target::Server if has_scopes(KeyKind::Agent) && !has_scopes(KeyKind::Account) => (KeyKind::Agent, None),
            Target::Server => (KeyKind::Account, None),
        };
        Ok(Self { client_id, client, redirect_uri, code_challenge, kind, agent_id, scopes: requested(kind), redirect })
    }
}
