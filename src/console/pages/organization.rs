use super::prelude::*;
use crate::console::chart::DAYS;
use crate::console::spending::tokens;

pub async fn plan(request: &ConsoleRequest) -> Result<Page> {
    let usage = request.invoke(&catalog::GET_USAGE, json!({ "days": DAYS })).await?;
    let (agents, keys) =
        (request.choices(&catalog::LIST_AGENTS).await?, request.choices(&catalog::LIST_API_KEYS).await?);
    let currency = request.currency().await?;
    let limit = |value: &Value, if_none: &str| if value.is_null() { if_none.to_owned() } else { text(value) };
    let mut figures = vec![
        ("Spent this month", currency.amount(&usage["creditsThisMonth"])),
        (
            "Monthly limit",
            Some(currency.amount(&usage["plan"]["monthlyCredits"]))
                .filter(|limit| !limit.is_empty())
                .unwrap_or("None".into()),
        ),
        (
            "Calls per minute, per key",
            limit(&usage["plan"]["rateLimitPerMinute"], &request.settings().rate_limit_per_minute.to_string()),
        ),
    ];
    let on_default_model = &usage["plan"]["defaultModelCredits"];
    figures.extend(
        on_default_model.is_number().then(|| ("Monthly limit on the default model", currency.amount(on_default_model))),
    );
    let spend_table = |list: &str, heading, id: &str, names: &[Choice]| {
        let table = Table::new(&usage[list], [heading, "Credits", "Tokens"], |it| {
            [Cell::named(&it[id], names).or("No key"), currency.cell(&it["credits"]), tokens(&it["usage"])]
        });
        table.or("No credits spent in the last 30 days.")
    };
    let edit = Form::button(request, "Save", &catalog::UPDATE_PLAN, json!({}))
        .card("Limits", "Leave a field empty to remove that limit.");
    let set_currency = Form::button(request, "Set currency", &catalog::UPDATE_PLAN, json!({})).card(
        "What a credit is worth",
        "With a currency, the console shows money, and takes prices and caps in money.",
    );
    Ok(Page::new("Plan", "Keyward tracks usage only. It does not process payments.")
        .with(Block::Figures(figures))
        .with(Block::Charts(vec![currency.chart(&usage["byDay"])]))
        .with(spend_table("byAgent", "Agent", "agentId", &agents).titled("By agent"))
        .with(spend_table("byKey", "Key", "apiKeyId", &keys).titled("By key"))
        .with(set_currency.fields(&["currency", "creditsPerUnit"]).editing(&usage["plan"]))
        .with(edit.fields(&["monthlyCredits", "rateLimitPerMinute"]).in_money(currency).editing(&usage["plan"])))
}

pub async fn settings(request: &ConsoleRequest) -> Result<Page> {
    let organization = request.invoke(&catalog::GET_ORGANIZATION, json!({})).await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_ORGANIZATION, json!({})).card("", "");
    Ok(Page::new("Organization", "")
        .with(form.fields(&["name", "allowKeyMinting", "allowAgentSignup"]).editing(&organization)))
}
