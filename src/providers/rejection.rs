//! Converts a provider's HTTP error to a [`Failure`]: the cause, whether work was done, and when to retry.

use std::time::{Duration, SystemTime};

use reqwest::header::HeaderMap;
use serde_json::Value;

use super::failure::Failure;
use super::outbound::Reply;

/// Anthropic's status for overload.
const OVERLOADED: u16 = 529;

pub fn rejection(reply: &Reply) -> Failure {
    let status = reply.status.as_u16();
    let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let stated = [&body["error"]["message"], &body["error"], &body["message"], &body["detail"]]
        .into_iter()
        .find_map(Value::as_str);
    let cause = match stated {
        _ if reply.status.is_redirection() => {
            "a redirect, which is not followed. Set `url` to the redirect's target".into()
        }
        Some(cause) => cause.into(),
        None => String::from_utf8_lossy(&reply.body),
    };
    let message = format!("The provider answered {status}: {}", cause.trim());
    // An account that is out of quota also gets a 429, but retrying does not help.
    let is_final = body["error"]["type"] == "insufficient_quota"
        || reply.headers.get("x-should-retry").is_some_and(|value| value == "false");
    let failure = match status {
        429 | 503 | OVERLOADED if !is_final => Failure::refused(message).transient(),
        300..=499 | 503 | OVERLOADED => Failure::refused(message),
        // A 500, 502 or 504 can come after the work was done, so the call is neither refunded nor retried.
        _ => Failure::bad_reply(message),
    };
    Failure { retry_after: retry_after(&reply.headers), ..failure }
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
