//! The model provider that an agent runs on: its settings, and calls to it with retries.

use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use secrecy::SecretString;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use url::Url;

use super::anthropic::{self, Anthropic};
use super::dialogue::{Dialogue, ModelRequest, Step};
use super::failure::Failure;
use super::http_agent::HttpAgent;
use super::openai::{self, OpenAi};
use super::outbound::{Outbound, PROBE_TIMEOUT, exchange};
use super::rejection::rejection;
use crate::primitives::string_enum::string_enum;

const BACKOFF: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(1500)];
/// The longest wait before a retry, since a caller is waiting. A longer `Retry-After` is passed on to the caller.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);

string_enum! {
    pub enum ProviderKind {
        OpenAi = "openai",
        Anthropic = "anthropic",
        Http = "http",
    }
}

impl ProviderKind {
    pub fn default_url(self) -> Option<&'static str> {
        match self {
            Self::OpenAi => Some("https://api.openai.com/v1"),
            Self::Anthropic => Some("https://api.anthropic.com"),
            Self::Http => None,
        }
    }
}

#[derive(Clone)]
pub struct Provider {
    pub kind: ProviderKind,
    pub url: Url,
    pub secret: Option<SecretString>,
    pub model: Option<String>,
    pub credits_per_call: i64,
    /// The URL comes from the server's settings and not from a caller, so it may point to a private network.
    pub is_from_settings: bool,
}

impl Provider {
    pub fn open(&self, model_request: ModelRequest) -> Box<dyn Dialogue> {
        let model = self.model.clone().unwrap_or_default();
        match self.kind {
            ProviderKind::OpenAi => Box::new(OpenAi::new(model, model_request)),
            ProviderKind::Anthropic => Box::new(Anthropic::new(model, model_request)),
            ProviderKind::Http => Box::new(HttpAgent(model_request)),
        }
    }

    /// Makes one paid model call. Retries only transient failures in which the provider did no work, and stops retrying
    /// if the caller cancels.
    pub async fn call(
        &self,
        outbound: &Outbound,
        dialogue: &mut dyn Dialogue,
        is_last_step: bool,
        cancelled: &CancellationToken,
    ) -> Result<Step, Failure> {
        let deadline = Instant::now() + outbound.timeout;
        let mut pauses = BACKOFF.into_iter();
        loop {
            let failure = match self.call_once(outbound, dialogue, is_last_step, deadline).await {
                Ok(step) => return Ok(step),
                Err(failure) => failure.redact(self.secret.as_ref()),
            };
            let pause =
                pauses.next().filter(|_| failure.is_transient).map(|pause| failure.retry_after.unwrap_or(pause));
            let pause = pause.filter(|pause| *pause <= MAX_RETRY_DELAY && Instant::now() + *pause < deadline);
            let Some(pause) = pause else { return Err(failure) };
            if cancelled.run_until_cancelled(tokio::time::sleep(pause)).await.is_none() {
                return Err(failure);
            }
        }
    }

    async fn call_once(
        &self,
        outbound: &Outbound,
        dialogue: &mut dyn Dialogue,
        is_last_step: bool,
        deadline: Instant,
    ) -> Result<Step, Failure> {
        let url = match self.kind {
            ProviderKind::OpenAi => self.api_url("chat/completions"),
            ProviderKind::Anthropic => self.api_url("messages"),
            ProviderKind::Http => self.url.clone(),
        };
        let request = dialogue.write(self.request(outbound, Method::POST, url)?, self.secret.as_ref(), is_last_step);
        let reply = exchange(request, deadline.saturating_duration_since(Instant::now())).await?;
        if !reply.status.is_success() {
            return Err(rejection(&reply));
        }
        let body = serde_json::from_slice(&reply.body);
        dialogue.read(body.map_err(|error| Failure::bad_reply(format!("The provider's reply is not JSON: {error}.")))?)
    }

    /// Tests the connection and the secret without making a paid call.
    pub async fn probe(&self, outbound: &Outbound) -> Result<(), Failure> {
        let secret = self.secret.as_ref();
        let models = || self.request(outbound, Method::GET, self.api_url("models"));
        let request = match self.kind {
            ProviderKind::OpenAi => openai::authorize(models()?, secret),
            ProviderKind::Anthropic => anthropic::authorize(models()?, secret),
            ProviderKind::Http => self.request(outbound, Method::HEAD, self.url.clone())?,
        };
        let reply = exchange(request, PROBE_TIMEOUT).await?;
        // A POST-only service may return any status for HEAD, so any response but a redirect counts as success.
        let is_reachable = self.kind == ProviderKind::Http && !reply.status.is_redirection();
        if reply.status.is_success() || is_reachable { Ok(()) } else { Err(rejection(&reply).redact(secret)) }
    }

    fn request(&self, outbound: &Outbound, method: Method, url: Url) -> Result<RequestBuilder, Failure> {
        if self.is_from_settings { outbound.request_for_operator(method, url) } else { outbound.request(method, url) }
    }

    /// The URL of `endpoint`. The configured URL may be a bare host, the API's base URL or a full endpoint URL.
    fn api_url(&self, endpoint: &str) -> Url {
        let path = self.url.path().trim_end_matches('/');
        let base = ["/chat/completions", "/messages"].iter().find_map(|end| path.strip_suffix(end));
        let needs_version =
            base.is_none() && (path.is_empty() || (self.kind == ProviderKind::Anthropic && !path.ends_with("/v1")));
        let mut url = self.url.clone();
        url.set_path(&format!("{}{}/{endpoint}", base.unwrap_or(path), if needs_version { "/v1" } else { "" }));
        url
    }
}
