use super::KEYS;
use super::prelude::*;
use crate::auth::{KeyKind, Scope, ScopePatterns};
use crate::console::cell::time_of;
use crate::console::chart::DAYS;
use crate::console::spending::Currency;
use crate::primitives::time::{DAY, Time};

const EXPIRING_DAYS: u32 = 14;

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    const FILTERS: [&str; 3] = ["query", "keyType", "status"];
    let list = request.page_of(&catalog::LIST_API_KEYS, json!({}), &FILTERS).await?;
    Ok(Page::new(
        "API Keys",
        "Account keys give scoped access to the account. To create a key for one agent, go to that agent's page.",
    )
    .with_link(request.may(&catalog::CREATE_ACCOUNT_KEY).then(|| Link::new("New key", format!("{KEYS}/new"))))
    .with(Form::filter(request, &catalog::LIST_API_KEYS, &FILTERS))
    .with(table(request, &list).await?.or("No matching keys.")))
}

pub async fn table(request: &ConsoleRequest, list: &Value) -> Result<Table> {
    let calls = request.invoke(&catalog::SUMMARIZE_KEY_USAGE, json!({ "days": DAYS })).await?;
    let agents = request.choices(&catalog::LIST_AGENTS).await?;
    let currency = request.currency().await?;
    let table = Table::new(list, ["Key", "Status", "Scopes", "Last used", "Expires", "Credits"], |key| {
        let agent = agents.iter().find(|agent| key["agentId"] == agent.value).map(|agent| agent.label.clone());
        [
            Cell::link(key, "name", KEYS).with_detail(format!(
                "{} · {}",
                agent.unwrap_or_else(|| text(&key["keyType"])),
                fingerprint(key)
            )),
            Cell::status(&key["status"]).with_badges(flags(key, &calls)),
            Cell::codes(&key["scopes"], 2),
            Cell::time(&key["lastUsedAt"]).or("Never"),
            Cell::time(&key["expiresAt"]).or("Never"),
            spending(key, currency),
        ]
    });
    Ok(table.paged(request))
}

pub fn fingerprint(key: &Value) -> String {
    match key["last4"].as_str() {
        // U+2060 (word joiner) prevents a line break after the ellipsis.
        Some(last4) => format!("{}…\u{2060}{last4}", text(&key["keyPrefix"])),
        None if key["oidcIssuerId"].is_string() => "OIDC rule".to_owned(),
        None if key["oauthClient"].is_string() => format!("OAuth, {}", text(&key["oauthClient"])),
        None => "imported".to_owned(),
    }
}

pub fn spending(key: &Value, currency: &Currency) -> Cell {
    let (spent, cap) = (key["spentCredits"].as_i64().unwrap_or(0), key["spendCapCredits"].as_i64());
    let money = ["spentCredits", "spendCapCredits"].map(|field| currency.money(&key[field]));
    let money = money.into_iter().filter(|amount| !amount.is_empty()).collect::<Vec<_>>().join(" of ");
    let period = key["spendCapPeriod"].as_str().map(|period| format!("per {period}")).unwrap_or_default();
    match cap {
        Some(cap) => Cell::of(format!("{spent} of {cap}"))
            .with_meter(spent, cap.max(1))
            .with_detail(format!("{money} {period}").trim()),
        None => Cell::of(spent.to_string()).with_detail(format!("{money}, no cap").trim_start_matches(", ")),
    }
}

/// Returns the key's kind and its scopes, with wildcards expanded.
pub fn scopes_of(key: &Value) -> (KeyKind, crate::auth::ScopeSet) {
    let kind = if key["agentId"].is_string() { KeyKind::Agent } else { KeyKind::Account };
    (
        kind,
        serde_json::from_value::<ScopePatterns>(key["scopes"].clone())
            .map(|patterns| patterns.scopes(kind))
            .unwrap_or_default(),
    )
}

/// Returns the warning badges for an active key. `calls` is the usage summary of all keys.
pub fn flags(key: &Value, calls: &Value) -> Vec<Badge> {
    let now = Time::now();
    let last_activity = time_of(&key["lastUsedAt"]).or(time_of(&key["createdAt"]));
    let used = items(&calls["usedScopes"][text(&key["id"])]);
    let is_unused = |scope: Scope| !used.contains(&json!(scope));
    let flags = [
        ("legacy", key["legacy"] == true),
        ("stale", key["system"] != true && last_activity.is_some_and(|time| time < now - DAY * DAYS)),
        ("expiring", time_of(&key["expiresAt"]).is_some_and(|time| time < now + DAY * EXPIRING_DAYS)),
        ("unused scopes", !used.is_empty() && key["role"].is_null() && scopes_of(key).1.iter().any(is_unused)),
    ];
    let raised = flags.into_iter().filter(|(_, is_raised)| *is_raised && key["status"] == "active");
    raised.map(|(label, _)| Badge::new(label, Tone::Warning)).collect()
}
