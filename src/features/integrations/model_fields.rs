//! The request fields that only an integration for agents has, and their validation.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::Deserialize;

use super::integration::{Integration, IntegrationType};
use super::model_options::ModelOptions;
use crate::operation::{AnyObject, Patch, Secret};
use crate::primitives::crypto::Vault;
use crate::primitives::error::{Error, Result};
use crate::providers::{Api, MAX_OUTPUT_TOKENS, MAX_PRICE_PER_MILLION, Price, check_mcp_headers, check_parameters};
use crate::store::Json;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ModelFields {
    /// For `openai`: `chat` is Chat Completions, and `responses` is the Responses API. `auto` uses Responses where it
    /// is needed.
    #[serde(default)]
    api: Patch<Api>,
    /// HTTP headers to send with each call. They replace all existing ones, and are encrypted like the secret.
    #[serde(default)]
    #[schemars(extend("maxProperties" = 32))]
    pub headers: Patch<BTreeMap<String, Secret>>,
    /// Fields to add to each request, such as `temperature` or `reasoning_effort`.
    #[serde(default)]
    pub parameters: Patch<AnyObject>,
    /// The most tokens that one call may produce, including reasoning. With a token price, 8192 if absent.
    #[serde(default)]
    #[schemars(range(min = 1, max = MAX_OUTPUT_TOKENS))]
    max_output_tokens: Patch<i64>,
    /// Whether the model is offered tools; true by default.
    use_tools: Option<bool>,
    /// The price of a million input tokens. Only an admin can set a price.
    #[serde(default)]
    #[schemars(range(min = 0, max = MAX_PRICE_PER_MILLION))]
    credits_per_million_input_tokens: Patch<i64>,
    /// The price of a million output tokens, including reasoning.
    #[serde(default)]
    #[schemars(range(min = 0, max = MAX_PRICE_PER_MILLION))]
    credits_per_million_output_tokens: Patch<i64>,
    /// The price of a million input tokens that are read from the provider's cache; the input price if absent.
    #[serde(default)]
    #[schemars(range(min = 0, max = MAX_PRICE_PER_MILLION))]
    credits_per_million_cached_tokens: Patch<i64>,
    /// The price of a million input tokens that are written to the provider's cache. If absent, the input price, or
    /// 1.25 times that at OpenAI's and Anthropic's own APIs.
    #[serde(default)]
    #[schemars(range(min = 0, max = MAX_PRICE_PER_MILLION))]
    credits_per_million_cache_write_tokens: Patch<i64>,
}

impl ModelFields {
    pub fn with_headers(headers: Option<BTreeMap<String, Secret>>) -> Self {
        Self { headers: Patch::Set(headers), ..Self::default() }
    }

    pub fn token_prices(&self) -> [&Patch<i64>; 4] {
        [
            &self.credits_per_million_input_tokens,
            &self.credits_per_million_output_tokens,
            &self.credits_per_million_cached_tokens,
            &self.credits_per_million_cache_write_tokens,
        ]
    }

    pub fn apply(self, integration: Integration, vault: &Vault) -> Result<Integration> {
        let (mut options, price) = (integration.options, integration.price);
        if let Patch::Set(headers) = self.headers {
            let headers = headers.unwrap_or_default();
            let plain: Vec<_> = headers.iter().map(|(name, value)| (name.as_str(), value.0.expose_secret())).collect();
            options.set_headers(&plain, vault, integration.id)?;
        }
        if let Patch::Set(parameters) = self.parameters {
            options.parameters = Json(parameters.map(|AnyObject(fields)| fields).unwrap_or_default());
            check_parameters(&options.parameters.0).map_err(|problem| Error::invalid("parameters", problem))?;
        }
        let options = ModelOptions {
            api: self.api.or(Some(options.api)).unwrap_or(Api::Auto),
            max_output_tokens: self.max_output_tokens.or(options.max_output_tokens),
            use_tools: self.use_tools.unwrap_or(options.use_tools),
            ..options
        };
        let price = Price {
            credits_per_million_input_tokens: self
                .credits_per_million_input_tokens
                .or(price.credits_per_million_input_tokens),
            credits_per_million_output_tokens: self
                .credits_per_million_output_tokens
                .or(price.credits_per_million_output_tokens),
            credits_per_million_cached_tokens: self
                .credits_per_million_cached_tokens
                .or(price.credits_per_million_cached_tokens),
            credits_per_million_cache_write_tokens: self
                .credits_per_million_cache_write_tokens
                .or(price.credits_per_million_cache_write_tokens),
            ..price
        };
        check_fits_type(integration.kind, &options, &price)?;
        Ok(Integration { options, price, ..integration })
    }
}

/// Rejects a setting that this type of integration would ignore.
fn check_fits_type(kind: IntegrationType, options: &ModelOptions, price: &Price) -> Result<()> {
    let is_model = matches!(kind, IntegrationType::OpenAi | IntegrationType::Anthropic);
    let runs_agents = is_model || kind == IntegrationType::Http;
    if kind == IntegrationType::Mcp {
        check_mcp_headers(&options.header_names.0).map_err(|problem| Error::invalid("headers", problem))?;
    }
    let settings = [
        ("api", options.api != Api::Auto, kind == IntegrationType::OpenAi),
        ("parameters", !options.parameters.0.is_empty(), is_model),
        ("useTools", !options.use_tools, is_model),
        ("headers", options.sealed_headers.is_some(), runs_agents || kind == IntegrationType::Mcp),
        ("maxOutputTokens", options.max_output_tokens.is_some(), runs_agents),
        ("creditsPerMillionInputTokens", price.credits_per_million_input_tokens.is_some(), runs_agents),
        ("creditsPerMillionOutputTokens", price.credits_per_million_output_tokens.is_some(), runs_agents),
        ("creditsPerMillionCachedTokens", price.credits_per_million_cached_tokens.is_some(), runs_agents),
        ("creditsPerMillionCacheWriteTokens", price.credits_per_million_cache_write_tokens.is_some(), runs_agents),
    ];
    match settings.into_iter().find(|(_, is_set, is_used)| *is_set && !is_used) {
        Some((name, ..)) => Err(Error::invalid(name, format!("has no use for the type `{kind}`"))),
        None => Ok(()),
    }
}
