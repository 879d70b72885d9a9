//! Validates the headers and parameters that a provider's settings add to each call. Each error message is written to
//! follow the field's name.

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Map, Value};

use crate::primitives::limits::{PROVIDER_HEADER_BYTES, PROVIDER_PARAMETER_BYTES};
use crate::primitives::text::shortened;

/// Headers that frame the request, choose its destination or sign it.
const RESERVED_HEADERS: [&str; 13] = [
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "host",
    "proxy-authorization",
    "te",
    "transfer-encoding",
    "upgrade",
    "webhook-id",
    "webhook-signature",
    "webhook-timestamp",
];

/// Request fields that `parameters` may not set, with the reason. They include other servers' names for the same thing.
const RESERVED_PARAMETERS: [(&str, &[&str]); 6] = [
    ("Set `model` instead", &["model", "models", "fallbacks", "preset"]),
    (
        "Keyward sends the conversation itself",
        &[
            "messages",
            "input",
            "instructions",
            "system",
            "prompt",
            "conversation",
            "previous_response_id",
            "chat_template",
            "documents",
        ],
    ),
    (
        "Keyward chooses the tools. Set `useTools` to false to send none",
        &["tools", "tool_choice", "functions", "function_call", "mcp_servers"],
    ),
    (
        "Set `maxOutputTokens` instead",
        &["max_tokens", "max_completion_tokens", "max_output_tokens", "max_new_tokens", "n_predict", "num_predict"],
    ),
    (
        "The provider would bill for more than the tokens that Keyward reserved",
        &["n", "n_cmpl", "best_of", "prediction", "web_search_options", "search_parameters", "plugins"],
    ),
    ("Keyward chooses how the reply is delivered and stored", &["stream", "stream_options", "background", "store"]),
];

pub fn parse_headers<'a>(headers: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<HeaderMap, String> {
    let (mut parsed, mut bytes) = (HeaderMap::new(), 0);
    for (name, value) in headers.into_iter().map(|(name, value)| (name.trim().trim_end_matches(':'), value.trim())) {
        bytes += name.len() + value.len();
        if bytes > PROVIDER_HEADER_BYTES {
            return Err(format!("must be at most {PROVIDER_HEADER_BYTES} bytes in total"));
        }
        // An invalid name is not quoted, because it may be a whole header with its secret value.
        let name: HeaderName = name.parse().map_err(|_| "has a name that is not a valid HTTP header name")?;
        if RESERVED_HEADERS.contains(&name.as_str()) {
            return Err(format!("cannot set `{name}`, which Keyward controls"));
        }
        let valid = HeaderValue::from_str(value).ok().filter(|_| value.is_ascii());
        let mut value = valid.ok_or_else(|| format!("has a line break or a non-ASCII character in `{name}`"))?;
        value.set_sensitive(true);
        if parsed.insert(&name, value).is_some() {
            return Err(format!("has `{name}` twice"));
        }
    }
    Ok(parsed)
}

pub fn check_parameters(parameters: &Map<String, Value>) -> Result<(), String> {
    if serde_json::to_vec(parameters).is_ok_and(|json| json.len() > PROVIDER_PARAMETER_BYTES) {
        return Err(format!("must be at most {PROVIDER_PARAMETER_BYTES} bytes of JSON"));
    }
    // Gateways copy the fields of `extra_body` and `options` into the request that they forward.
    let nested = ["extra_body", "options"].into_iter().filter_map(|name| parameters.get(name)?.as_object());
    for name in nested.chain([parameters]).flat_map(Map::keys) {
        // Servers written in Go match field names in any case.
        let plain = name.trim().to_lowercase().to_uppercase();
        let is_match = |names: &[&str]| names.iter().any(|reserved| reserved.eq_ignore_ascii_case(&plain));
        if let Some((reason, _)) = RESERVED_PARAMETERS.iter().find(|(_, names)| is_match(names)) {
            return Err(format!("cannot set `{}`. {reason}", shortened(name, 100)));
        }
    }
    Ok(())
}
