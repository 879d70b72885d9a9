//! An error that a provider returned: its cause, whether work was done, and when to retry.

use std::time::{Duration, SystemTime};

use reqwest::header::HeaderMap;
use serde_json::Value;

use super::exchange::Reply;
use super::failure::Failure;
use crate::primitives::json;
use crate::primitives::limits::BODY_VALUES;

/// Anthropic's status for overload.
const OVERLOADED: u16 = 529;
/// The status that each named error would have had, for an error inside a 200 response.
const STATUS_OF_NAMED_ERROR: [(&str, u16); 13] = [
    ("insufficient_quota", 429),
    ("rate_limit", 429),
    ("resource_exhausted", 429),
    ("too_many_requests", 429),
    ("overloaded", OVERLOADED),
    ("unavailable", 503),
    ("authentication", 401),
    ("invalid_api_key", 401),
    ("permission", 403),
    ("not_found", 404),
    ("context", 400),
    ("invalid", 400),
    ("policy", 400),
];

/// Causes that some providers report with a 400, and that lie in the account or the integration's settings.
const ABOUT_SETUP: [&str; 11] = [
    "credit balance",
    "billing",
    "usage limit",
    "signature",
    "unsupported parameter",
    "unknown parameter",
    "unsupported value",
    "unrecognized request argument",
    "invalid model",
    "not a valid model",
    "model_not_found",
];

pub struct Rejection {
    /// `None` for an error inside a successful response that names no status.
    pub status: Option<u16>,
    message: String,
    /// The cause together with the error's code, type and parameter, in lower case, for recognizing the kind of error.
    pub evidence: String,
    /// The provider's own statement of whether a retry can succeed.
    should_retry: Option<bool>,
    retry_after: Option<Duration>,
}

impl Rejection {
    /// The error in a response whose status is not a success.
    pub fn of(reply: &Reply) -> Self {
        let body: Value = json::parse(&reply.body, BODY_VALUES).unwrap_or_default();
        let cause = match cause_of(&body) {
            _ if reply.status.is_redirection() => {
                "a redirect, which is not followed. Set `url` to the redirect's target".into()
            }
            Some(cause) => cause,
            None if reply.body.trim_ascii().is_empty() => reply.status.canonical_reason().unwrap_or_default().into(),
            None => String::from_utf8_lossy(&reply.body).into_owned(),
        };
        let status = reply.status.as_u16();
        Self::new(Some(status), &format!("The provider answered {status}"), &cause, error_in(&body), &reply.headers)
    }

    /// The error inside a successful response, if it has one. Gateways and streams report errors this way.
    pub fn inside(body: &Value, headers: &HeaderMap) -> Option<Self> {
        let is_error = |error: &&Value| error.is_object() || error.as_str().is_some_and(|text| !text.is_empty());
        let error = [&body["error"], &body[0]["error"], &body["choices"][0]["error"]].into_iter().find(is_error)?;
        let number = |name: &str| error[name].as_u64().or_else(|| error[name].as_str()?.parse().ok());
        let numbered =
            ["code", "status", "status_code"].into_iter().filter_map(number).find(|status| (400..600).contains(status));
        let names = format!("{} {} {}", error["code"], error["type"], error["status"]).to_lowercase();
        let named = STATUS_OF_NAMED_ERROR.iter().find(|(name, _)| names.contains(name)).map(|(_, status)| *status);
        let status = numbered.map(|status| status as u16).or(named);
        let lead =
            status.map_or("The provider reported an error".into(), |status| format!("The provider reported {status}"));
        let cause = cause_of(error).unwrap_or_else(|| error.to_string());
        Some(Self::new(status, &lead, &cause, error, headers))
    }

    fn new(status: Option<u16>, lead: &str, cause: &str, error: &Value, headers: &HeaderMap) -> Self {
        let names = ["code", "type", "param"].map(|name| error[name].as_str().unwrap_or_default());
        // An account that is out of quota also gets a 429, but retrying does not help.
        let should_retry = match headers.get("x-should-retry").map(|value| value.as_bytes()) {
            Some(b"true") => Some(true),
            Some(b"false") => Some(false),
            _ => names.contains(&"insufficient_quota").then_some(false),
        };
        let evidence = format!("{cause} {}", names.join(" ")).to_lowercase();
        Self {
            // OpenAI answers 429 to a request that is larger than the whole limit for one minute. Waiting cannot help.
            status: if status == Some(429) && evidence.contains("request too large") { Some(413) } else { status },
            message: format!("{lead}: {}", cause.trim()),
            evidence,
            should_retry,
            retry_after: retry_after(headers).or_else(|| retry_delay(error)),
        }
    }

    /// Whether the provider objected to what was sent, and not to who sent it or when.
    pub fn is_about_content(&self) -> bool {
        // OpenRouter and xAI refuse content with a 403.
        let is_moderation = ["moderation", "flagged", "violates"].iter().any(|word| self.evidence.contains(word));
        let is_about_setup = self.is_about_key() || ABOUT_SETUP.iter().any(|phrase| self.evidence.contains(phrase));
        (matches!(self.status, Some(400 | 413 | 422)) && !is_about_setup) || (self.status == Some(403) && is_moderation)
    }

    /// Gemini and xAI refuse a wrong key with a 400.
    pub fn is_about_key(&self) -> bool {
        matches!(self.status, Some(401..=403))
            || ["api key", "api_key"].iter().any(|words| self.evidence.contains(words))
    }

    /// Like converting to a [`Failure`], but a model provider that asks for a retry is taken to have done no work.
    pub fn following_hints(self) -> Failure {
        let names_a_time = self.retry_after.is_some() && matches!(self.status, None | Some(408 | 409 | 500..));
        let asks_for_retry = self.should_retry.unwrap_or(names_a_time);
        let failure = Failure::from(self);
        if asks_for_retry { Failure { may_have_worked: false, ..failure.transient() } } else { failure }
    }

    /// The failure for an error that came after the model had produced output.
    pub fn after_output(self) -> Failure {
        let failure = self.following_hints();
        let is_worth_another_run = failure.is_transient || failure.is_worth_another_run;
        Failure { may_have_worked: true, is_transient: false, is_worth_another_run, ..failure }
    }
}

impl From<Rejection> for Failure {
    fn from(Rejection { status, message, should_retry, retry_after, .. }: Rejection) -> Self {
        let may_retry = should_retry != Some(false);
        let failure = match status.unwrap_or(502) {
            429 | 503 | OVERLOADED if may_retry => Self::refused(message).transient(),
            408 if may_retry => Self::refused(message).worth_another_run(),
            300..=499 | 503 | OVERLOADED => Self::refused(message),
            // A 500, 502 or 504 can come after the work was done, so the call is not refunded.
            _ => Self { is_worth_another_run: may_retry, ..Self::bad_reply(message) },
        };
        Self { retry_after, ..failure }
    }
}

/// The error object in a response's body. Gemini wraps the body in a list.
fn error_in(body: &Value) -> &Value {
    let body = body.get(0).unwrap_or(body);
    body.get("error").filter(|error| error.is_object()).unwrap_or(body)
}

fn cause_of(body: &Value) -> Option<String> {
    let error = error_in(body);
    let as_text = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(_) | Value::Object(_) => Some(value.to_string()),
        _ => None,
    };
    let stated = [&error["message"], &error["error"], &error["detail"]].into_iter().find_map(as_text);
    // OpenRouter has a generic message, and the upstream provider's whole response in `metadata.raw`.
    let upstream = as_text(&error["metadata"]["raw"]).map(|raw| {
        let parsed: Value = json::parse(&raw, BODY_VALUES).unwrap_or_default();
        error_in(&parsed)["message"].as_str().map_or(raw.clone(), str::to_owned)
    });
    match (stated.or_else(|| error.as_str().map(str::to_owned)), upstream) {
        (Some(stated), Some(upstream)) => Some(format!("{}: {upstream}", stated.trim_end_matches('.'))),
        (stated, upstream) => stated.or(upstream),
    }
}

/// Reads Gemini's `retryDelay`, such as `"3.5s"`.
fn retry_delay(error: &Value) -> Option<Duration> {
    let delay = error["details"].as_array()?.iter().find_map(|detail| detail["retryDelay"].as_str())?;
    Duration::try_from_secs_f64(delay.strip_suffix('s')?.parse().ok()?).ok()
}

pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let header = |name| headers.get(name)?.to_str().ok().map(str::trim);
    let number =
        |name, per_second: f64| Duration::try_from_secs_f64(header(name)?.parse::<f64>().ok()? / per_second).ok();
    let date = || {
        Some(
            httpdate::parse_http_date(header("retry-after")?)
                .ok()?
                .duration_since(SystemTime::now())
                .unwrap_or_default(),
        )
    };
    number("retry-after-ms", 1000.0).or_else(|| number("retry-after", 1.0)).or_else(date)
}
