use super::prelude::*;
use crate::console::spending::Currency;

pub fn sends_messages(integration: &Value) -> bool {
    integration["type"] == "smtp" || integration["type"] == "twilio"
}

/// The fields for this type of integration, each with its help text.
fn fields_of(kind: &str) -> &'static [(&'static str, &'static str)] {
    match kind {
        "smtp" => &[
            ("url", "Must start with smtp://, smtp+starttls:// or smtps://."),
            ("username", ""),
            ("secret", "The SMTP password."),
        ],
        "twilio" => &[("accountSid", ""), ("secret", "The auth token."), ("url", "Leave empty to use Twilio's API.")],
        "http" => &[
            ("url", "The URL that receives each chat turn as a POST request."),
            ("secret", "Used to sign requests. Leave empty on a new integration to generate one."),
        ],
        _ => &[
            ("model", "The default for agents that do not specify a model."),
            ("secret", "The provider's API key. A local model may not need one."),
            ("url", "Leave empty to use the provider's API. A private host must be in KEYWARD_OUTBOUND_ALLOW."),
        ],
    }
}

/// The collapsed fields for this type of integration: its prices, which only an admin sets, and its other options.
fn options_of(kind: &str, is_admin: bool) -> Vec<&'static str> {
    let token_prices = [
        "creditsPerMillionInputTokens",
        "creditsPerMillionOutputTokens",
        "creditsPerMillionCachedTokens",
        "creditsPerMillionCacheWriteTokens",
    ];
    let options: &[&str] = match kind {
        "openai" => &["maxOutputTokens", "useTools", "api", "parameters", "headers"],
        "anthropic" => &["maxOutputTokens", "useTools", "parameters", "headers"],
        "http" => &["maxOutputTokens", "headers"],
        _ => &[],
    };
    let prices = ["creditsPerCall"].into_iter().chain(token_prices.into_iter().filter(|_| !options.is_empty()));
    prices.filter(|_| is_admin).chain(options.iter().copied()).collect()
}

fn price(integration: &Value, currency: &Currency) -> Cell {
    let rates = [("creditsPerMillionInputTokens", "input"), ("creditsPerMillionOutputTokens", "output")];
    let rates = rates.iter().filter(|(field, _)| integration[field].is_number());
    let rates =
        rates.map(|(field, kind)| format!("{} per million {kind} tokens", currency.inline(&integration[field])));
    Cell::of(format!("{} per call", currency.inline(&integration["creditsPerCall"])))
        .with_detail(rates.collect::<Vec<_>>().join(", "))
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_INTEGRATIONS, json!({}), &[]).await?;
    let (currency, is_admin) = (request.currency().await?, request.may(&catalog::UPDATE_ORGANIZATION));
    let with_fields = |form: Form, kind: &str| {
        let add = |form: Form, (name, help): &(&'static str, &str)| form.fields(&[name]).with_help(name, help);
        let form = fields_of(kind).iter().fold(form.fields(&["name"]).with_help("name", ""), add);
        form.collapsed_fields(&options_of(kind, is_admin)).in_money(currency)
    };
    let kinds = [
        ("Connect OpenAI", "openai", "For Ollama, vLLM or OpenRouter, enter that server's URL."),
        ("Connect Anthropic", "anthropic", ""),
        ("Connect HTTP service", "http", "Use your own agent service, reachable over HTTP."),
        ("Connect SMTP", "smtp", "Lets inboxes send email."),
        ("Connect Twilio", "twilio", "Lets inboxes send SMS."),
    ];
    let connect = kinds.map(|(label, kind, hint)| {
        let form =
            Form::button(request, label, &catalog::CONNECT_INTEGRATION, json!({ "type": kind })).dialog(label, hint);
        with_fields(form, kind).with_values(&json!({ "useTools": true })).with_flash("Integration connected.")
    });
    let table = Table::new(&list, ["Integration", "Type", "Model", "Price in credits"], |it| {
        [
            Cell::from(&it["name"]).with_detail(text(&it["url"])),
            Cell::from(&it["type"]),
            Cell::from(&it["model"]),
            price(it, currency),
        ]
    });
    let actions = |it: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "integrationId": it["id"] }));
        let mut current = it.clone();
        current["accountSid"] = it["username"].clone();
        vec![
            button("Test", &catalog::TEST_INTEGRATION).with_outcome(Outcome::Show(test_result)),
            with_fields(button("Edit", &catalog::UPDATE_INTEGRATION), &text(&it["type"]))
                .dialog(
                    text(&it["name"]),
                    "Leave the secret empty to keep it. Only admins can change the URL, and must re-enter the secret and any headers.",
                )
                .editing(&current),
            button("Disconnect", &catalog::DISCONNECT_INTEGRATION)
                .confirming(&it["name"], "Agents and inboxes that use this integration will stop working.")
                .with_flash("Integration disconnected."),
        ]
    };
    Ok(Page::new(
        "Integrations",
        "Model providers for agents, and email and SMS providers for inboxes. Secrets are encrypted and never shown.",
    )
    .with_buttons(connect)
    .with(
        table
            .with_forms(&list, actions)
            .or("No integrations yet. Connect a model first, so that agents can reply.")
            .paged(request),
    ))
}

fn test_result(result: &Value) -> Vec<Block> {
    vec![Block::Notice(if result["ok"] == true { Tone::Good } else { Tone::Bad }, text(&result["message"]))]
}
