//! A provider's URLs, and the headers that authenticate to it.

use reqwest::header::HeaderValue;
use reqwest::{Method, RequestBuilder};
use secrecy::ExposeSecret;
use url::Url;

use super::provider::{Api, Provider, ProviderKind};
use crate::providers::failure::Failure;
use crate::providers::outbound::Outbound;

/// Not the newest version, which rejects `temperature` and which compatible servers may not know.
const ANTHROPIC_VERSION: &str = "2023-06-01";
const AZURE_DOMAINS: [&str; 5] = [".azure.com", ".azure.us", ".azure.cn", ".azure-api.net", ".cognitive.microsoft.com"];
const AZURE_DEPLOYMENT_PATH: &str = "/openai/deployments/";
pub(super) const CHAT_PATH: &str = "chat/completions";
pub(super) const RESPONSES_PATH: &str = "responses";
pub(super) const MESSAGES_PATH: &str = "messages";

impl Provider {
    /// Includes regional hosts such as `eu.api.openai.com`.
    pub(super) fn is_at_openai(&self) -> bool {
        self.url.domain().is_some_and(|host| host == "api.openai.com" || host.ends_with(".api.openai.com"))
    }

    pub(super) fn is_at_azure(&self) -> bool {
        self.url.domain().is_some_and(|host| AZURE_DOMAINS.iter().any(|domain| host.ends_with(domain)))
            || self.azure_deployment().is_some()
    }

    /// The deployment's name, if the URL has one. It selects the model.
    pub fn azure_deployment(&self) -> Option<&str> {
        self.url.path().split_once(AZURE_DEPLOYMENT_PATH)?.1.split('/').next().filter(|name| !name.is_empty())
    }

    /// Whether calls use the Responses API before any refusal has pointed to it.
    pub(super) fn starts_with_responses(&self) -> bool {
        match self.api {
            Api::Auto => self.is_at_openai() || self.url.path().trim_end_matches('/').ends_with("/responses"),
            chosen => chosen == Api::Responses,
        }
    }

    /// The URL of `endpoint`. The configured URL may be a bare host, the API's base URL or a full endpoint URL.
    pub(super) fn url_of(&self, endpoint: &str) -> Url {
        let path = self.url.path().trim_end_matches('/');
        let endpoints = [CHAT_PATH, RESPONSES_PATH, MESSAGES_PATH];
        let base = match (path.split_once(AZURE_DEPLOYMENT_PATH), self.kind) {
            // On Azure, only Chat Completions is below the deployment.
            (Some((root, _)), ProviderKind::OpenAi) if endpoint != CHAT_PATH => format!("{root}/openai"),
            _ => match endpoints.iter().find_map(|known| path.strip_suffix(known)?.strip_suffix('/')) {
                Some(base) => base.to_owned(),
                None if self.kind == ProviderKind::Anthropic && !path.ends_with("/v1") => format!("{path}/v1"),
                None if path.is_empty() && self.is_at_azure() => "/openai/v1".to_owned(),
                None if path.is_empty() => "/v1".to_owned(),
                None => path.to_owned(),
            },
        };
        let mut url = self.url.clone();
        url.set_path(&format!("{base}/{endpoint}"));
        url
    }

    /// Starts a request that has no credentials.
    pub(super) async fn anonymous_request(
        &self,
        outbound: &Outbound,
        method: Method,
        url: Url,
    ) -> Result<RequestBuilder, Failure> {
        // The operator sets the default model's URL, so it may point to a private network.
        let request = match self.is_default_model() {
            true => outbound.request_for_operator(method, url)?,
            false => outbound.request(method, url).await?,
        };
        Ok(match self.kind {
            ProviderKind::Anthropic => request.header("anthropic-version", ANTHROPIC_VERSION),
            _ => request,
        })
    }

    /// Starts a request with the API key and the configured headers, which replace any header of the same name.
    pub(super) async fn request(
        &self,
        outbound: &Outbound,
        method: Method,
        url: Url,
    ) -> Result<RequestBuilder, Failure> {
        let request = self.anonymous_request(outbound, method, url).await?;
        let request = match (self.kind, self.secret.as_ref().map(ExposeSecret::expose_secret)) {
            (ProviderKind::Anthropic, Some(key)) => with_key(request, "x-api-key", key),
            // Azure takes an API key as `api-key`, and an Entra token (a JWT) only as a bearer token.
            (ProviderKind::OpenAi, Some(key)) if self.is_at_azure() && !key.starts_with("eyJ") => {
                // Outside a deployment, a gateway at an Azure address may read only the bearer token.
                with_key(
                    if self.azure_deployment().is_some() { request } else { request.bearer_auth(key) },
                    "api-key",
                    key,
                )
            }
            (ProviderKind::OpenAi, Some(key)) => request.bearer_auth(key),
            // An HTTP agent's secret signs the body instead.
            _ => request,
        };
        Ok(request.headers(self.headers.clone()))
    }
}

fn with_key(request: RequestBuilder, header: &'static str, key: &str) -> RequestBuilder {
    let Ok(mut value) = HeaderValue::from_str(key) else { return request };
    value.set_sensitive(true);
    request.header(header, value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::providers::Price;

    fn openai(url: &str, api: Api) -> Provider {
        Provider {
            integration_id: None,
            kind: ProviderKind::OpenAi,
            url: url.parse().unwrap(),
            secret: None,
            model: None,
            api,
            headers: Default::default(),
            parameters: Default::default(),
            max_output_tokens: None,
            use_tools: true,
            agent_tool: None,
            price: Price::default(),
        }
    }

    #[test]
    fn auto_starts_with_responses_only_at_openai_or_at_a_responses_url() {
        for (url, api, expected) in [
            ("https://api.openai.com/v1", Api::Auto, true),
            ("https://eu.api.openai.com", Api::Auto, true),
            ("https://api.openai.com/v1", Api::Chat, false),
            ("https://api.openai.com.example/v1", Api::Auto, false),
            ("https://gateway.example/v1/responses/", Api::Auto, true),
            ("https://gateway.example/v1", Api::Responses, true),
        ] {
            assert_eq!(openai(url, api).starts_with_responses(), expected, "{url} {api}");
        }
    }

    #[test]
    fn cache_writes_cost_a_quarter_more_by_default_only_at_the_vendors_own_addresses() {
        for (url, set, expected) in [
            ("https://api.anthropic.com", None, Some(125)),
            ("https://api.openai.com/v1", None, Some(125)),
            ("https://api.anthropic.com", Some(200), Some(200)),
            ("https://gateway.example", None, None),
        ] {
            let price = Price {
                credits_per_million_input_tokens: Some(100),
                credits_per_million_cache_write_tokens: set,
                ..Price::default()
            };
            let price = Provider { price, ..openai(url, Api::Auto) }.price_with_known_surcharges();
            assert_eq!(price.credits_per_million_cache_write_tokens, expected, "{url}");
        }
    }

    #[test]
    fn on_azure_only_chat_completions_is_below_the_deployment_and_the_query_is_kept() {
        let at = |url: &str| {
            let provider = openai(&format!("https://x.openai.azure.com{url}"), Api::Auto);
            [CHAT_PATH, RESPONSES_PATH]
                .map(|endpoint| provider.url_of(endpoint)[url::Position::BeforePath..].to_owned())
        };
        assert_eq!(at(""), ["/openai/v1/chat/completions", "/openai/v1/responses"]);
        for url in ["/openai/deployments/d?api-version=1", "/openai/deployments/d/chat/completions?api-version=1"] {
            assert_eq!(
                at(url),
                ["/openai/deployments/d/chat/completions?api-version=1", "/openai/responses?api-version=1"]
            );
        }
    }
}
