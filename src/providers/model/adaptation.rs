//! Reads from a provider's refusal how the request must change, and remembers what each model needs.
//!
//! Servers share no error codes for these cases, so the rules match the wording of their messages.

use std::time::Duration;

use moka::sync::Cache;

use super::provider::{Api, Provider, ProviderKind};
use crate::providers::rejection::Rejection;

/// How long a node remembers a model's quirks. After that it tries the standard request again, in case the server
/// has been upgraded.
const QUIRK_LIFETIME: Duration = Duration::from_secs(24 * 3600);
const REMEMBERED_MODELS: u64 = 10_000;

const UNSUPPORTED: [&str; 16] = [
    "unsupported",
    "not support",
    "n't support",
    "not enabled",
    "not permitted",
    "not allowed",
    "not available",
    "unknown",
    "unrecognized",
    "unexpected keyword",
    "unexpected field",
    "unexpected argument",
    "extra_forbidden",
    "no endpoints found",
    "requires --",
    "must be verified",
];
const TOO_LONG: [&str; 22] = [
    "at least 1, got -",
    "`inputs` tokens",
    "`inputs` must have less",
    "range of input length",
    "context_length",
    "context length",
    "context window",
    "context size",
    "context_size",
    "context limit",
    "too long",
    "too large",
    "too_large",
    "above_max_length",
    "maximum model length",
    "maximum prompt length",
    "maximum input length",
    "maximum number of tokens",
    "token limit",
    "tokens exceed",
    "reduce the length",
    "while limit is",
];
/// The model produced a tool call that its server could not use. This says nothing about what the server supports.
const BAD_OUTPUT: [&str; 3] = ["parsing tool call", "validation failed", "tool_use_failed"];
const LIMIT_NAMES: [&str; 6] =
    ["max_new_tokens", "maxoutputtokens", "max_tokens", "max_completion_tokens", "max_output_tokens", "maximum tokens"];
const LIMIT_TOO_HIGH: [&str; 6] = ["too large", "less than", "valid range", "range of", "above maximum", "model limit"];

/// The ways in which one model's server departs from the standard request.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Quirks {
    pub requires_responses: bool,
    pub rejects_tools: bool,
    pub rejects_streaming: bool,
    pub rejects_stream_options: bool,
    /// Chat Completions has two names for the output limit, and the server rejected the one that was tried first.
    pub wants_other_limit_name: bool,
    pub requires_reasoning: bool,
    pub rejects_reasoning: bool,
    pub rejects_encrypted_reasoning: bool,
    pub rejects_cache_control: bool,
    /// Its latest whole reply started with reasoning that had no opening tag.
    pub omits_opening_tag: bool,
}

#[derive(Debug, PartialEq)]
pub enum Remedy {
    Adopt(Quirks),
    LowerOutputLimit,
    /// The input and the output limit together do not fit the model's context window.
    Shorten {
        mentions_limit: bool,
    },
}

impl Quirks {
    /// OpenAI's current models take only the newer name. Ollama ignores that name without an error, so the older name
    /// is tried first everywhere else.
    pub fn chat_limit_name(self, provider: &Provider) -> &'static str {
        let starts_with_newer = provider.is_at_openai() || provider.is_at_azure();
        if starts_with_newer != self.wants_other_limit_name { "max_completion_tokens" } else { "max_tokens" }
    }

    /// Returns the change that may fix a refused request, unless that change has been made already.
    pub fn remedy(self, provider: &Provider, rejection: &Rejection, output_limit: Option<i64>) -> Option<Remedy> {
        // llama.cpp reports some faults in the request with a 500, and LM Studio with no status at all.
        let is_about_request = matches!(rejection.status, None | Some(400 | 404 | 413 | 422 | 500));
        let cause = rejection.evidence.replace("took too long", "");
        let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| cause.contains(phrase));
        if provider.kind == ProviderKind::Http || !is_about_request || mentions(&BAD_OUTPUT) {
            return None;
        }
        // A server that has crashed often says "unknown" or "not available" too.
        let refusing: &[&str] = match rejection.status {
            None | Some(500) => &["unsupported", "not support", "requires --"],
            _ => &UNSUPPORTED,
        };
        let rejects = |phrases: &[&str]| mentions(phrases) && mentions(refusing);
        let may_switch = provider.kind == ProviderKind::OpenAi && provider.api == Api::Auto;
        let points_to_responses = mentions(&["/responses", "responses api"]);
        let quirks = [
            (may_switch && points_to_responses, Self { requires_responses: true, ..self }),
            (rejects(&["stream_options"]), Self { rejects_stream_options: true, ..self }),
            (
                rejects(&[self.chat_limit_name(provider)]) && !mentions(&LIMIT_TOO_HIGH),
                Self { wants_other_limit_name: true, ..self },
            ),
            (
                mentions(&["reasoning_content"]) && mentions(&["passed back", "missing"]),
                Self { requires_reasoning: true, ..self },
            ),
            (
                rejects(&["reasoning_content", "reasoning_details", "'reasoning'", "\"reasoning\"", ".reasoning"]),
                Self { rejects_reasoning: true, ..self },
            ),
            (rejects(&["encrypted content", "encrypted_content"]), Self { rejects_encrypted_reasoning: true, ..self }),
            (rejects(&["cache_control"]), Self { rejects_cache_control: true, ..self }),
            (
                rejects(&["'stream'", "\"stream\"", "`stream`", "streaming", "to stream"]),
                Self { rejects_streaming: true, ..self },
            ),
            (
                rejects(&["tools", "tool use", "tool call", "tool choice", "function call"]) && !points_to_responses,
                Self { rejects_tools: true, ..self },
            ),
        ];
        if let Some((_, changed)) = quirks.into_iter().find(|(applies, changed)| *applies && *changed != self) {
            return Some(Remedy::Adopt(changed));
        }
        let numbers = || cause.split(|character: char| !character.is_ascii_digit());
        let mentions_limit = output_limit.is_some_and(|limit| numbers().any(|number| number.parse() == Ok(limit)));
        let is_about_window = mentions(&["context length", "context limit", "input tokens", "`inputs`"]);
        match mentions(&LIMIT_NAMES) && (mentions_limit || mentions(&LIMIT_TOO_HIGH)) && !is_about_window {
            true => Some(Remedy::LowerOutputLimit),
            false => {
                (rejection.status == Some(413) || mentions(&TOO_LONG)).then_some(Remedy::Shorten { mentions_limit })
            }
        }
    }
}

/// What this node has learned about each model. Losing it costs only a refused request, which is free.
#[derive(Clone)]
pub struct QuirkCache(Cache<String, Quirks>);

impl Default for QuirkCache {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(REMEMBERED_MODELS).time_to_live(QUIRK_LIFETIME).build())
    }
}

impl QuirkCache {
    pub(super) fn get(&self, provider: &Provider) -> Quirks {
        self.0.get(&key(provider)).unwrap_or_default()
    }

    pub(super) fn remember(&self, provider: &Provider, quirks: Quirks) {
        if self.get(provider) != quirks {
            self.0.insert(key(provider), quirks);
        }
    }
}

/// Includes the settings that can cause a refusal, so that changing them starts afresh.
fn key(provider: &Provider) -> String {
    format!("{} {} {:?}", provider.fingerprint(), provider.api, provider.parameters)
}
