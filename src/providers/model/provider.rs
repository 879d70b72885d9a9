//! A provider's settings.

use std::ops::RangeInclusive;

use reqwest::header::HeaderMap;
use secrecy::SecretString;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use url::Url;

use super::price::{Price, token_count};
use crate::primitives::id::IntegrationId;
use crate::primitives::string_enum::string_enum;
use crate::providers::failure::Failure;
use crate::providers::mcp::AgentTool;
use crate::providers::redaction::Redactor;

pub const MAX_OUTPUT_TOKENS: i64 = 1_000_000;
/// Used when a limit must be sent and none is set. Reasoning counts against it.
const DEFAULT_OUTPUT_TOKENS: i64 = 8192;
/// A lower limit would cut off most answers, so it is not worth paying for.
const MIN_USEFUL_OUTPUT_TOKENS: i64 = 256;

string_enum! {
    pub enum ProviderKind {
        OpenAi = "openai",
        Anthropic = "anthropic",
        Http = "http",
        Mcp = "mcp",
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
            Self::Http | Self::Mcp => None,
        }
    }

    /// False for an agent that runs elsewhere, which has its own model and tools.
    pub fn is_model(self) -> bool {
        matches!(self, Self::OpenAi | Self::Anthropic)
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
    pub agent_tool: Option<AgentTool>,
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
    pub(super) fn redact(&self, failure: Failure) -> Failure {
        failure.redact(&Redactor::for_errors(self.secret.as_ref(), &self.headers, None))
    }
}
