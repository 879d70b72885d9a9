use super::parts::*;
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
            "Calls a minute for each key",
            limit(&usage["plan"]["rateLimitPerMinute"], &request.settings().rate_limit_per_minute.to_string()),
        ),
    ];
    let spenders = |list: &str, heading, id: &str, names: &[Choice]| {
        let table = Table::new(&usage[list], [heading, "Credits"], |it| {
            [Cell::named(&it[id], names).or("No key"), Cell::from(&it["credits"])]
        });
        table.or("Nothing was spent in the last 30 days.")
    };
    let edit =
        Form::button(request, "Save", &catalog::UPDATE_PLAN, json!({})).card("Limits", "Leave one empty for no limit.");
    Ok(Page::new("Plan", "Keyward only meters. It takes no payments.")
        .with(Block::Figures(figures))
        .with(Block::Charts(vec![Chart::new("Credits", Tone::Warning, &usage["byDay"], "credits")]))
        .with(spenders("byAgent", "Agent", "agentId", &agents).titled("By agent"))
        .with(spenders("byKey", "Key", "apiKeyId", &keys).titled("By key"))
        .with(edit.fields(&["monthlyCredits", "rateLimitPerMinute"]).editing(&usage["plan"])))
}

pub async fn settings(request: &ConsoleRequest) -> Result<Page> {
    let organization = request.invoke(&catalog::GET_ORGANIZATION, json!({})).await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_ORGANIZATION, json!({})).card("", "");
    Ok(Page::new("Organization", "")
        .with(form.fields(&["name", "allowKeyMinting", "allowAgentSignup"]).editing(&organization)))
}
