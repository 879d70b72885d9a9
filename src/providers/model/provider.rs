//! A provider's settings.

use std::ops::RangeInclusive;

use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use url::Url;

use super::price::{Price, token_count};
use crate::primitives::id::IntegrationId;
use crate::primitives::string_enum::string_enum;
use crate::providers::failure::Failure;

pub const MAX_OUTPUT_TOKENS: i64 = 1_000_000;
/// Used when a limit must be sent and none is set. Reasoning counts against it.
const DEFAULT_OUTPUT_TOKENS: i64 = 8192;
/// A lower limit would cut off most answers, so it is not worth paying for.
const MIN_USEFUL_OUTPUT_TOKENS: i64 = 256;
/// A shorter header value is not treated as a secret, because it could match ordinary text in an error.
const MIN_SECRET_HEADER_BYTES: usize = 8;

string_enum! {
    pub enum ProviderKind {
        OpenAi = "openai",
        Anthropic = "anthropic",
        Http = "http",
    }
}

string_enum! {
    pub enum Api {
        Auto = "auto",
        Chat = "chat",
        Responses = "responses",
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
    /// `None` for the server's default model.
    pub integration_id: Option<IntegrationId>,
    pub kind: ProviderKind,
    pub url: Url,
    pub secret: Option<SecretString>,
    pub model: Option<String>,
    pub api: Api,
    pub headers: HeaderMap,
    pub parameters: Map<String, Value>,
    pub max_output_tokens: Option<i64>,
    pub use_tools: bool,
    pub price: Price,
}

impl Provider {
    pub fn is_default_model(&self) -> bool {
        self.integration_id.is_none()
    }

    /// Identifies this model at this provider, so that reasoning is sent back only to the model that wrote it.
    pub fn fingerprint(&self) -> String {
        hex::encode(&Sha256::digest(format!("{:?} {} {:?}", self.integration_id, self.url, self.model))[..16])
    }

    /// The price, with cache writes at 1.25 times the input price at OpenAI's and Anthropic's own APIs, unless they have
    /// a price of their own.
    pub fn price_with_known_surcharges(&self) -> Price {
        let has_surcharge = self.is_at_openai() || self.url.domain() == Some("api.anthropic.com");
        let default =
            self.price.credits_per_million_input_tokens.filter(|_| has_surcharge).map(|input| (input * 5 + 3) / 4);
        Price {
            credits_per_million_cache_write_tokens: self.price.credits_per_million_cache_write_tokens.or(default),
            ..self.price
        }
    }

    /// Whether calls state an output limit. Without a token price, the provider's own default may apply.
    pub(super) fn sends_output_limit(&self) -> bool {
        self.price.has_token_price() || self.max_output_tokens.is_some()
    }

    /// The output limits that a call may have. Near a cap, it gets less than the highest.
    pub fn output_limits(&self) -> RangeInclusive<i64> {
        // Anthropic requires a limit above the thinking budget.
        let budget = self.parameters.get("thinking").and_then(|thinking| token_count(&thinking["budget_tokens"]));
        let highest = self.max_output_tokens.unwrap_or(budget.unwrap_or(0) + DEFAULT_OUTPUT_TOKENS);
        (budget.unwrap_or(0) + MIN_USEFUL_OUTPUT_TOKENS).min(highest)..=highest
    }

    /// Removes the secret and the headers' values from a failure's message.
    pub(super) fn redact(&self, mut failure: Failure) -> Failure {
        let values = self.headers.values().filter_map(|value| value.to_str().ok());
        // The last word is the token in a value such as `Bearer TOKEN`.
        let secrets = values.flat_map(|value| [value, value.rsplit(' ').next().unwrap_or_default()]);
        let secrets = secrets.filter(|value| value.len() >= MIN_SECRET_HEADER_BYTES);
        for secret in self.secret.iter().map(ExposeSecret::expose_secret).chain(secrets) {
            failure.message = failure.message.replace(secret, "[secret]");
        }
        failure.redact(None)
    }
}
