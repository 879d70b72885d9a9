use super::prelude::*;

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

fn with_fields(form: Form, kind: &str, price: &[&'static str]) -> Form {
    let add = |form: Form, (name, help): &(&'static str, &str)| form.fields(&[name]).with_help(name, help);
    fields_of(kind).iter().fold(form.fields(&["name"]).with_help("name", ""), add).collapsed_fields(price)
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_INTEGRATIONS, json!({}), &[]).await?;
    let price: &[&str] = if request.may(&catalog::UPDATE_ORGANIZATION) { &["creditsPerCall"] } else { &[] };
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
        with_fields(form, kind, price).with_flash("Integration connected.")
    });
    let table = Table::new(&list, ["Integration", "Type", "Model", "Credits per call"], |it| {
        [
            Cell::from(&it["name"]).with_detail(text(&it["url"])),
            Cell::from(&it["type"]),
            Cell::from(&it["model"]),
            Cell::from(&it["creditsPerCall"]),
        ]
    });
    let actions = |it: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "integrationId": it["id"] }));
        let mut current = it.clone();
        current["accountSid"] = it["username"].clone();
        vec![
            button("Test", &catalog::TEST_INTEGRATION).with_outcome(Outcome::Show(test_result)),
            with_fields(button("Edit", &catalog::UPDATE_INTEGRATION), &text(&it["type"]), price)
                .dialog(
                    text(&it["name"]),
                    "Leave the secret empty to keep it. Only admins can change the URL, and must re-enter the secret.",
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
