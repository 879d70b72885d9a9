use super::prelude::*;
use crate::console::chart::{Chart, DAYS};

pub async fn plan(request: &ConsoleRequest) -> Result<Page> {
    let usage = request.invoke(&catalog::GET_USAGE, json!({ "days": DAYS })).await?;
    let (agents, keys) =
        (request.choices(&catalog::LIST_AGENTS).await?, request.choices(&catalog::LIST_API_KEYS).await?);
    let limit = |value: &Value, if_none: &str| if value.is_null() { if_none.to_owned() } else { text(value) };
    let figures = vec![
        ("Credits this month", text(&usage["creditsThisMonth"])),
        ("Monthly limit", limit(&usage["plan"]["monthlyCredits"], "None")),
        (
            "Calls per minute, per key",
            limit(&usage["plan"]["rateLimitPerMinute"], &request.settings().rate_limit_per_minute.to_string()),
        ),
    ];
    let spend_table = |list: &str, heading, id: &str, names: &[Choice]| {
        let table = Table::new(&usage[list], [heading, "Credits"], |it| {
            [Cell::named(&it[id], names).or("No key"), Cell::from(&it["credits"])]
        });
        table.or("No credits spent in the last 30 days.")
    };
    let edit = Form::button(request, "Save", &catalog::UPDATE_PLAN, json!({}))
        .card("Limits", "Leave a field empty to remove that limit.");
    Ok(Page::new("Plan", "Keyward tracks usage only. It does not process payments.")
        .with(Block::Figures(figures))
        .with(Block::Charts(vec![Chart::new("Credits", Tone::Warning, &usage["byDay"], "credits")]))
        .with(spend_table("byAgent", "Agent", "agentId", &agents).titled("By agent"))
        .with(spend_table("byKey", "Key", "apiKeyId", &keys).titled("By key"))
        .with(edit.fields(&["monthlyCredits", "rateLimitPerMinute"]).editing(&usage["plan"])))
}

pub async fn settings(request: &ConsoleRequest) -> Result<Page> {
    let organization = request.invoke(&catalog::GET_ORGANIZATION, json!({})).await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_ORGANIZATION, json!({})).card("", "");
    Ok(Page::new("Organization", "")
        .with(form.fields(&["name", "allowKeyMinting", "allowAgentSignup"]).editing(&organization)))
}
