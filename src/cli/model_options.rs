//! The settings of the default model, which agents without an integration run on.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::{Context, anyhow, bail};
use reqwest::header::HeaderMap;
use serde_json::{Map, Value};

use super::setting::{entries, given, http_url, number};
use crate::providers::{
    Api, MAX_OUTPUT_TOKENS, MAX_PRICE_PER_CALL, MAX_PRICE_PER_MILLION, Price, Provider, ProviderKind, check_parameters,
    parse_headers,
};

const PER_MILLION: RangeInclusive<i64> = 0..=MAX_PRICE_PER_MILLION;

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Default model")]
pub struct ModelOptions {
    /// The model for agents that have no integration
    #[arg(long, env = "KEYWARD_MODEL", value_name = "NAME", hide_env_values = true)]
    model: Option<String>,
    /// openai (which covers Ollama, vLLM and OpenRouter) or anthropic [default: openai]
    #[arg(long, env = "KEYWARD_MODEL_PROVIDER", value_name = "KIND", hide_env_values = true)]
    model_provider: Option<String>,
    /// The API's URL [default: the provider's own]
    #[arg(long, env = "KEYWARD_MODEL_URL", value_name = "URL", hide_env_values = true)]
    model_url: Option<String>,
    /// The API key
    #[arg(long, env = "KEYWARD_MODEL_KEY", value_name = "KEY", hide_env_values = true)]
    model_key: Option<String>,
    /// auto, chat or responses [default: auto]
    #[arg(long, env = "KEYWARD_MODEL_API", value_name = "API", hide_env_values = true)]
    model_api: Option<String>,
    /// Headers to send with each call, as a JSON object or as `Name: value` lines
    #[arg(long, env = "KEYWARD_MODEL_HEADERS", value_name = "HEADERS", hide_env_values = true)]
    model_headers: Option<String>,
    /// Fields to add to each request, as a JSON object
    #[arg(long, env = "KEYWARD_MODEL_PARAMETERS", value_name = "JSON", hide_env_values = true)]
    model_parameters: Option<String>,
    /// The most tokens that one call may produce [default: 8192 if a limit is needed]
    #[arg(long, env = "KEYWARD_MODEL_MAX_OUTPUT_TOKENS", value_name = "N", hide_env_values = true)]
    model_max_output_tokens: Option<String>,
    /// false for a model that takes no tools [default: true]
    #[arg(long, env = "KEYWARD_MODEL_USE_TOOLS", value_name = "BOOL", hide_env_values = true)]
    model_use_tools: Option<String>,
    /// The price of one call, before its tokens [default: 1]
    #[arg(long, env = "KEYWARD_MODEL_CREDITS_PER_CALL", value_name = "N", hide_env_values = true)]
    model_credits_per_call: Option<String>,
    /// The price of a million input tokens
    #[arg(long, env = "KEYWARD_MODEL_CREDITS_PER_MILLION_INPUT_TOKENS", value_name = "N", hide_env_values = true)]
    model_credits_per_million_input_tokens: Option<String>,
    /// The price of a million output tokens
    #[arg(long, env = "KEYWARD_MODEL_CREDITS_PER_MILLION_OUTPUT_TOKENS", value_name = "N", hide_env_values = true)]
    model_credits_per_million_output_tokens: Option<String>,
    /// The price of a million tokens read from the provider's cache [default: the input price]
    #[arg(long, env = "KEYWARD_MODEL_CREDITS_PER_MILLION_CACHED_TOKENS", value_name = "N", hide_env_values = true)]
    model_credits_per_million_cached_tokens: Option<String>,
    /// The price of a million tokens written to the provider's cache [default: from the input price]
    #[arg(
        long,
        env = "KEYWARD_MODEL_CREDITS_PER_MILLION_CACHE_WRITE_TOKENS",
        value_name = "N",
        hide_env_values = true
    )]
    model_credits_per_million_cache_write_tokens: Option<String>,
    /// Other models at this provider that organizations after the first may use, separated by commas
    #[arg(long, env = "KEYWARD_MODEL_ALLOW", value_name = "LIST", hide_env_values = true)]
    model_allow: Vec<String>,
}

impl ModelOptions {
    pub fn allowed_models(&self) -> Vec<String> {
        entries(&self.model_allow).map(str::to_owned).collect()
    }

    /// Vendor variables such as `OPENAI_API_KEY` are never read, so Keyward cannot spend money on a key that was set
    /// for another program.
    pub fn provider(&self) -> anyhow::Result<Option<Provider>> {
        let (url, key, kind) = (given(&self.model_url), given(&self.model_key), given(&self.model_provider));
        let Some(model) = given(&self.model) else {
            return match url.or(key).or(kind) {
                Some(_) => bail!("KEYWARD_MODEL must name the model when KEYWARD_MODEL_PROVIDER, _URL or _KEY is set"),
                None => Ok(None),
            };
        };
        let kind = match kind.as_deref().map_or(Ok(ProviderKind::OpenAi), str::parse) {
            Ok(kind @ (ProviderKind::OpenAi | ProviderKind::Anthropic)) => kind,
            _ => bail!(
                "KEYWARD_MODEL_PROVIDER must be openai or anthropic. For Ollama, vLLM or OpenRouter, use openai with KEYWARD_MODEL_URL"
            ),
        };
        let vendor_url = kind.default_url().filter(|_| key.is_some()).map(str::to_owned);
        let url = url
            .or(vendor_url)
            .context("KEYWARD_MODEL needs KEYWARD_MODEL_KEY, or KEYWARD_MODEL_URL for a server that takes no key")?;
        Ok(Some(Provider {
            integration_id: None,
            kind,
            url: http_url("KEYWARD_MODEL_URL", &url)?,
            secret: key.map(Into::into),
            model: Some(model),
            api: self.api(kind)?,
            headers: self.headers().map_err(|problem| anyhow!("KEYWARD_MODEL_HEADERS {problem}"))?,
            parameters: self.parameters().map_err(|problem| anyhow!("KEYWARD_MODEL_PARAMETERS {problem}"))?,
            max_output_tokens: number(
                "KEYWARD_MODEL_MAX_OUTPUT_TOKENS",
                &self.model_max_output_tokens,
                1..=MAX_OUTPUT_TOKENS,
            )?,
            use_tools: match given(&self.model_use_tools).map(|word| word.to_lowercase()).as_deref() {
                None | Some("true" | "1" | "yes" | "on") => true,
                Some("false" | "0" | "no" | "off") => false,
                Some(other) => bail!("KEYWARD_MODEL_USE_TOOLS is `{other}`, and must be true or false"),
            },
            agent_tool: None,
            price: self.price()?,
        }))
    }

    fn api(&self, kind: ProviderKind) -> anyhow::Result<Api> {
        match given(&self.model_api).map_or(Ok(Api::Auto), |api| api.parse()) {
            Ok(api) if api == Api::Auto || kind == ProviderKind::OpenAi => Ok(api),
            Ok(_) => bail!("KEYWARD_MODEL_API has no use for the provider {kind}"),
            Err(_) => bail!("KEYWARD_MODEL_API must be auto, chat or responses"),
        }
    }

    /// The error never quotes the setting, which may hold a secret.
    fn headers(&self) -> Result<HeaderMap, String> {
        let text = given(&self.model_headers).unwrap_or_default();
        let invalid = "must be a JSON object of strings, or `Name: value` lines";
        if text.starts_with('{') {
            let headers: BTreeMap<String, String> = serde_json::from_str(&text).map_err(|_| invalid)?;
            return parse_headers(headers.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        }
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        parse_headers(lines.map(|line| line.split_once([':', '='])).collect::<Option<Vec<_>>>().ok_or(invalid)?)
    }

    fn parameters(&self) -> Result<Map<String, Value>, String> {
        let Some(text) = given(&self.model_parameters) else { return Ok(Map::new()) };
        let parameters = serde_json::from_str(&text).map_err(|error| format!("must be a JSON object: {error}"))?;
        check_parameters(&parameters).map(|()| parameters)
    }

    fn price(&self) -> anyhow::Result<Price> {
        let per_call = number("KEYWARD_MODEL_CREDITS_PER_CALL", &self.model_credits_per_call, 0..=MAX_PRICE_PER_CALL)?;
        let per_million =
            |kind, value| number(&format!("KEYWARD_MODEL_CREDITS_PER_MILLION_{kind}_TOKENS"), value, PER_MILLION);
        Ok(Price {
            credits_per_call: per_call.unwrap_or(1),
            credits_per_million_input_tokens: per_million("INPUT", &self.model_credits_per_million_input_tokens)?,
            credits_per_million_output_tokens: per_million("OUTPUT", &self.model_credits_per_million_output_tokens)?,
            credits_per_million_cached_tokens: per_million("CACHED", &self.model_credits_per_million_cached_tokens)?,
            credits_per_million_cache_write_tokens: per_million(
                "CACHE_WRITE",
                &self.model_credits_per_million_cache_write_tokens,
            )?,
        })
    }
}
