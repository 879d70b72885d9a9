//! Tests a provider's address, key and models without a paid call.

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use wildmatch::WildMatch;

use super::endpoint::{CHAT_PATH, MESSAGES_PATH, RESPONSES_PATH};
use super::provider::{Provider, ProviderKind};
use super::wire_format::text;
use crate::primitives::json;
use crate::primitives::limits::PROVIDER_REPLY_VALUES;
use crate::primitives::text::prefix_within;
use crate::providers::exchange::{Reply, exchange};
use crate::providers::failure::Failure;
use crate::providers::outbound::{Outbound, PROBE_TIMEOUT};
use crate::providers::rejection::Rejection;

const MODELS_PATH: &str = "models";
const SUGGESTED_MODELS: usize = 5;

impl Provider {
    /// Tests the provider's own model, and also `other_models`.
    pub async fn probe(&self, outbound: &Outbound, other_models: &[String]) -> Result<(), Failure> {
        let outcome = match self.kind {
            ProviderKind::Http => self.probe_service(outbound).await,
            _ => self.probe_api(outbound, other_models).await,
        };
        outcome.map_err(|failure| self.redact(failure))
    }

    async fn probe_service(&self, outbound: &Outbound) -> Result<(), Failure> {
        let reply = exchange(self.request(outbound, Method::HEAD, self.url.clone()).await?, PROBE_TIMEOUT).await?;
        // A service that takes only signed POSTs may answer HEAD with any 4xx, or with 501.
        let is_broken = reply.status.is_server_error() && reply.status != StatusCode::NOT_IMPLEMENTED;
        if is_broken || reply.status.is_redirection() { Err(Rejection::of(&reply).into()) } else { Ok(()) }
    }

    async fn probe_api(&self, outbound: &Outbound, other_models: &[String]) -> Result<(), Failure> {
        let reply = self.get(outbound, MODELS_PATH).await?;
        if matches!(reply.status, StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED) {
            return self.probe_with_invalid_call(outbound, true).await;
        }
        if !reply.status.is_success() {
            return Err(Rejection::of(&reply).into());
        }
        let list: Value = json::parse(&reply.body, PROVIDER_REPLY_VALUES)
            .map_err(|_| Failure::refused("The list of models is not JSON. Is `url` the address of the API?"))?;
        if let Some(rejection) = Rejection::inside(&list, &reply.headers) {
            return Err(rejection.into());
        }
        // Together AI returns a bare list.
        let listed = match list.get("data").unwrap_or(&list) {
            Value::Array(listed) => listed.as_slice(),
            // Ollama, when it has no model.
            Value::Null => &[],
            _ => return self.probe_with_invalid_call(outbound, true).await,
        };
        // OpenRouter and llama.cpp list their models to anyone, so the list says nothing about the key.
        let anonymous = self.anonymous_request(outbound, Method::GET, self.url_of(MODELS_PATH)).await?;
        if exchange(anonymous, PROBE_TIMEOUT).await?.status.is_success() || self.is_at_azure() {
            self.probe_with_invalid_call(outbound, self.is_at_azure()).await?;
        }
        // Azure lists base models and not deployments. llama.cpp serves its one model under any name.
        if self.is_at_azure() || matches!(listed, [only] if only["owned_by"] == "llamacpp") {
            return Ok(());
        }
        for model in self.model.iter().chain(other_models) {
            self.probe_model(outbound, model, listed).await?;
        }
        Ok(())
    }

    async fn probe_model(&self, outbound: &Outbound, model: &str, listed: &[Value]) -> Result<(), Failure> {
        let found = match listed.iter().find(|entry| names_model(text(&entry["id"]), model)) {
            Some(entry) => entry.clone(),
            // The list may be paged, or leave out aliases.
            None if model.split('/').all(|part| !part.trim_matches('.').is_empty() && !part.contains(['%', '\\'])) => {
                json::parse(&self.get(outbound, &format!("{MODELS_PATH}/{model}")).await?.body, PROVIDER_REPLY_VALUES)
                    .unwrap_or_default()
            }
            None => Value::Null,
        };
        let problem = match found["id"].is_string() {
            true if found["lifecycle"] == "retired" => "has retired the",
            true => return Ok(()),
            false => "has no",
        };
        let mut names: Vec<&str> =
            listed.iter().map(|entry| text(&entry["id"])).filter(|name| *name != model).collect();
        names.sort_by_cached_key(|name| strsim::levenshtein(prefix_within(name, 200), model));
        names.truncate(SUGGESTED_MODELS);
        let others = if names.is_empty() {
            "It lists no other".to_owned()
        } else {
            format!("Its models include {}", names.join(", "))
        };
        Err(Failure::refused(format!("The provider {problem} model `{model}`. {others}.")))
    }

    /// Sends a call without messages. A server checks the key first, and then refuses the call, so nothing is billed.
    async fn probe_with_invalid_call(&self, outbound: &Outbound, is_only_evidence: bool) -> Result<(), Failure> {
        let (endpoint, messages) = match self.kind {
            ProviderKind::Anthropic => (MESSAGES_PATH, "messages"),
            _ if self.starts_with_responses() => (RESPONSES_PATH, "input"),
            _ => (CHAT_PATH, "messages"),
        };
        let request = self.request(outbound, Method::POST, self.url_of(endpoint)).await?;
        let reply = exchange(request.json(&json!({ "model": self.model, messages: [] })), PROBE_TIMEOUT).await?;
        let rejection = Rejection::of(&reply);
        // A 500 is not a fault here, because some servers answer so to a call without messages.
        let is_unreachable = matches!(reply.status.as_u16(), 300..=399 | 404 | 405 | 502..=504);
        if rejection.is_about_key() || (is_unreachable && is_only_evidence) { Err(rejection.into()) } else { Ok(()) }
    }

    async fn get(&self, outbound: &Outbound, endpoint: &str) -> Result<Reply, Failure> {
        exchange(self.request(outbound, Method::GET, self.url_of(endpoint)).await?, PROBE_TIMEOUT).await
    }
}

/// Whether the id in a list of models stands for `model`. Gemini adds a prefix, Ollama adds a default tag, OpenRouter
/// takes variants such as `vendor/model:nitro`, and LiteLLM lists patterns.
fn names_model(id: &str, model: &str) -> bool {
    let plain = |name: &str| name.trim_start_matches("models/").trim_end_matches(":latest").to_owned();
    let is_variant = model.contains('/') && model.split_once(':').is_some_and(|(base, _)| base == id);
    plain(id) == plain(model) || is_variant || (id.ends_with('*') && WildMatch::new(id).matches(model))
}
