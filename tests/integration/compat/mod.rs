//! The routes that follow other vendors' API formats.

mod account;
mod account_filters;
mod account_v1;
mod all_formats;
mod api;
mod signup;

use crate::support::*;

const ACCOUNT: &str = "/v1/account/api_keys";
const API: &str = "/api/v1/api-keys";

/// Adds the `User-Agent` that version 1.8.0 of Cadenya's Python SDK sends.
fn as_v1_sdk(client: &Client) -> Client {
    client.header("user-agent", "cadenya-python/1.7.0 (api 1.0)")
}

/// Formats a reply for a snapshot. Replaces secrets, ids, times and latencies with placeholders, and keeps prefixes.
fn redacted(reply: &Value) -> String {
    let replacements = [
        (r"(ca_acct_|ca_agt_)\w{49}", "$1[secret]"),
        (r"_[0-9A-Z]{26}", "_[ulid]"),
        (r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "[uuid]"),
        (r"20\d\d-\d\d-\d\d(T[\d:.]+Z)?", "[time]"),
        (r#"(\.\.\.|"last4": ")\w{4}""#, "$1[last4]\""),
        (r#"("p95_latency_ms": )[\d.]+"#, "$1[ms]"),
    ];
    replacements.iter().fold(serde_json::to_string_pretty(reply).unwrap(), |text, (pattern, placeholder)| {
        regex::Regex::new(pattern).unwrap().replace_all(&text, *placeholder).into_owned()
    })
}

async fn scopes_of(key: &Client) -> Value {
    key.get(&format!("{API}/self")).await.ok()["scopes"].clone()
}
