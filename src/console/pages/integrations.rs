use super::parts::*;

pub fn carries_messages(integration: &Value) -> bool {
    integration["type"] == "smtp" || integration["type"] == "twilio"
}

/// Each field that this type of integration takes, and its help.
fn fields_of(kind: &str) -> &'static [(&'static str, &'static str)] {
    match kind {
        "smtp" => &[
            ("url", "It starts with smtp://, smtp+starttls:// or smtps://."),
            ("username", ""),
            ("secret", "The password."),
        ],
        "twilio" => &[("accountSid", ""), ("secret", "The auth token."), ("url", "Twilio's own, if empty.")],
        "http" => &[
            ("url", "Where each turn is posted."),
            ("secret", "What requests are signed with. A new service gets one if this is empty."),
        ],
        _ => &[
            ("model", "For agents that name none."),
            ("secret", "The provider's API key. A local model may need none."),
            ("url", "The provider's own, if empty. A private address must be in KEYWARD_OUTBOUND_ALLOW."),
        ],
    }
}

fn with_fields(form: Form, kind: &str, price: &[&'static str]) -> Form {
    let add = |form: Form, (name, help): &(&'static str, &str)| form.fields(&[name]).helping(name, help);
    fields_of(kind).iter().fold(form.fields(&["name"]).helping("name", ""), add).folded_fields(price)
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_INTEGRATIONS, json!({}), &[]).await?;
    let price: &[&str] = if request.may(&catalog::UPDATE_ORGANIZATION) { &["creditsPerCall"] } else { &[] };
    let kinds = [
        ("Connect OpenAI", "openai", "Or Ollama, vLLM or OpenRouter, by its URL."),
        ("Connect Anthropic", "anthropic", ""),
        ("Connect a service", "http", "An agent of your own, behind an HTTP address."),
        ("Connect SMTP", "smtp", "For inboxes to send mail through."),
        ("Connect Twilio", "twilio", "For inboxes to send SMS through."),
    ];
    let connect = kinds.map(|(label, kind, hint)| {
        let form =
            Form::button(request, label, &catalog::CONNECT_INTEGRATION, json!({ "type": kind })).dialog(label, hint);
        with_fields(form, kind, price).saying("The integration is connected.")
    });
    let table = Table::new(&list, ["Integration", "Type", "Model", "Credits a call"], |it| {
        [
            Cell::from(&it["name"]).with_detail(text(&it["url"])),
            Cell::from(&it["type"]),
            Cell::from(&it["model"]),
            Cell::from(&it["creditsPerCall"]),
        ]
    });
    let changes = |it: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "integrationId": it["id"] }));
        let mut current = it.clone();
        current["accountSid"] = it["username"].clone();
        vec![
            button("Test", &catalog::TEST_INTEGRATION).ending(Outcome::Show(verdict)),
            with_fields(button("Edit", &catalog::UPDATE_INTEGRATION), &text(&it["type"]), price)
                .dialog(
                    text(&it["name"]),
                    "An empty secret stays as it is. Only an admin changes the URL, with the secret again.",
                )
                .editing(&current),
            button("Disconnect", &catalog::DISCONNECT_INTEGRATION)
                .confirming(&it["name"], "Agents and inboxes that use it stop.")
                .saying("It is disconnected."),
        ]
    };
    Ok(Page::new(
        "Integrations",
        "What agents think through, and what inboxes send through. Secrets are sealed and never shown.",
    )
    .with_buttons(connect)
    .with(
        table
            .with_forms(&list, changes)
            .or("Nothing is connected. Start with a model, so that an agent can answer.")
            .paged(request),
    ))
}

fn verdict(result: &Value) -> Vec<Block> {
    vec![Block::Notice(if result["ok"] == true { Tone::Good } else { Tone::Bad }, text(&result["message"]))]
}
