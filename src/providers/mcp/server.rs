//! An MCP server's settings, and what the server is told about a call.

use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use sha2::{Digest, Sha256};
use url::Url;

use crate::primitives::actor::Actor;
use crate::primitives::id::{AgentId, ConversationId, IntegrationId, KeyId, RunId, UserId};
use crate::providers::redaction::Redactor;

/// Parsing a URL escapes braces in its path, but not in its query.
const SECRET_PLACEHOLDERS: [&str; 2] = ["{secret}", "%7Bsecret%7D"];

#[derive(Clone)]
pub struct McpServer {
    pub integration_id: IntegrationId,
    pub url: Url,
    /// Sent as a bearer token, unless `url` has a place for it or `headers` has an `Authorization`.
    pub secret: Option<SecretString>,
    pub headers: HeaderMap,
}

impl McpServer {
    /// The URL to send requests to, and the bearer token. The secret goes into the URL if that has a place for it.
    pub(super) fn endpoint(&self) -> (Url, Option<&SecretString>) {
        let Some(secret) = &self.secret else { return (self.url.clone(), None) };
        let encoded: String = url::form_urlencoded::byte_serialize(secret.expose_secret().as_bytes()).collect();
        let fill =
            |text: &str| SECRET_PLACEHOLDERS.iter().fold(text.to_owned(), |text, form| text.replace(form, &encoded));
        let mut url = self.url.clone();
        url.set_path(&fill(self.url.path()));
        url.set_query(self.url.query().map(fill).as_deref());
        let bearer_token = (url == self.url).then_some(secret);
        (url, bearer_token)
    }

    pub(super) fn result_redactor(&self) -> Redactor {
        Redactor::for_results(self.secret.as_ref(), &self.headers)
    }

    pub(super) fn error_redactor(&self) -> Redactor {
        Redactor::for_errors(self.secret.as_ref(), &self.headers, Some(&self.url))
    }

    /// Changes with any setting, so that a session is never used with other credentials than those that opened it.
    pub fn fingerprint(&self) -> String {
        let secret = self.secret.as_ref().map(ExposeSecret::expose_secret);
        let headers: Vec<_> = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).collect();
        hex::encode(Sha256::digest(format!("{} {} {secret:?} {headers:?}", self.integration_id, self.url)))
    }
}

/// Who a tool is called for. It is sent in the call's `_meta`.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CallContext {
    #[serde(skip)]
    pub(super) actor: Actor,
    key_id: Option<KeyId>,
    user_id: Option<UserId>,
    external_id: Option<String>,
    agent_id: AgentId,
    run_id: RunId,
    pub conversation_id: ConversationId,
}

impl CallContext {
    pub fn new(
        actor: Actor,
        external_id: Option<&str>,
        agent_id: AgentId,
        (run_id, conversation_id): (RunId, ConversationId),
    ) -> Self {
        let (key_id, user_id, external_id) = (actor.key_id(), actor.user_id(), external_id.map(str::to_owned));
        Self { actor, key_id, user_id, external_id, agent_id, run_id, conversation_id }
    }
}

pub fn has_secret_placeholder(url: &str) -> bool {
    SECRET_PLACEHOLDERS.iter().any(|form| url.contains(form))
}

/// Rejects the headers that the protocol sets. The error message is written to follow the field's name.
pub fn check_mcp_headers(names: &[String]) -> Result<(), String> {
    let is_reserved = |name: &String| name.starts_with("mcp-") || ["accept", "last-event-id"].contains(&name.as_str());
    let reserved = names.iter().map(|name| name.to_ascii_lowercase()).find(is_reserved);
    reserved.map_or(Ok(()), |name| Err(format!("cannot set `{name}`, which Keyward controls")))
}
