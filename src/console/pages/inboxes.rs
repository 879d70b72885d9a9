use super::prelude::*;

const INBOXES: &str = "/console/settings/inboxes";

/// The integrations that an inbox can send through.
async fn senders(request: &ConsoleRequest) -> Result<Vec<Choice>> {
    Ok(request
        .all(&catalog::LIST_INTEGRATIONS)
        .await?
        .iter()
        .filter(|it| super::integrations::sends_messages(it))
        .map(Choice::of)
        .collect())
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_INBOXES, json!({}), &[]).await?;
    let (agents, senders) = (request.choices(&catalog::LIST_AGENTS).await?, senders(request).await?);
    let create = Form::button(request, "Create inbox", &catalog::CREATE_INBOX, json!({}))
        .dialog("New inbox", "")
        .fields(&["agentId", "address", "integrationId"])
        .with_choices("agentId", "", &agents)
        .with_choices("integrationId", "None (receive only)", &senders);
    let table = Table::new(&list, ["Address", "Agent", "Integration", "Filter"], |it| {
        [
            Cell::link(it, "address", INBOXES),
            Cell::named(&it["agentId"], &agents),
            Cell::named(&it["integrationId"], &senders),
            Cell::from(&it["filterMode"]),
        ]
    });
    Ok(Page::new("Inboxes", "An inbox gives an agent an email address or a phone number.")
        .with_buttons([create.primary().with_flash("Inbox created.").redirect(format!("{INBOXES}/{{id}}"))])
        .with(table.or("No inboxes yet. Create one so that an agent can answer email or SMS.").paged(request)))
}

pub async fn detail(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let inbox = request.invoke(&catalog::GET_INBOX, json!({ "inboxId": id })).await?;
    let rules = request.page_of(&catalog::LIST_INBOX_RULES, json!({ "inboxId": id }), &[]).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "inboxId": id }));
    let edit = button("Save", &catalog::UPDATE_INBOX)
        .card("Settings", "")
        .fields(&["address", "integrationId", "filterMode"])
        .with_choices("integrationId", "None (receive only)", &senders(request).await?)
        .editing(&inbox);
    let table = Table::new(&rules, ["Address or domain", "Rule", "Created"], |rule| {
        let cause = if rule["optOut"] == true { "Opted out with STOP" } else { "" };
        [Cell::from(&rule["target"]).with_detail(cause), Cell::status(&rule["action"]), Cell::time(&rule["createdAt"])]
    });
    let remove = |rule: &Value| {
        vec![Form::button(
            request,
            "Remove",
            &catalog::DELETE_INBOX_RULE,
            json!({ "inboxId": id, "ruleId": rule["id"] }),
        )]
    };
    let inbound_url = request.settings().link(&format!("/v1/inboxes/{}/inbound", text(&inbox["id"])));
    Ok(Page::new(text(&inbox["address"]), "")
        .back_to("Inboxes", INBOXES)
        .with_buttons([
            button("Add rule", &catalog::CREATE_INBOX_RULE).dialog("New rule", "").fields(&["action", "target"]),
            button("Regenerate token", &catalog::REPLACE_INBOX_TOKEN)
                .dialog("Regenerate the inbound token?", "The current token stops working immediately.")
                .with_flash("Token regenerated."),
            button("Delete", &catalog::DELETE_INBOX)
                .confirming(&inbox["address"], "The inbox will stop receiving and sending messages.")
                .with_flash("Inbox deleted.")
                .redirect(INBOXES),
        ])
        .with(Block::Snippet("Inbound URL", "Point your mail server or Twilio at this URL.", inbound_url))
        .with(
            table
                .with_forms(&rules, remove)
                .titled("Rules")
                .or("No rules yet. Add one to allow or block an address or a domain.")
                .paged(request),
        )
        .with(edit))
}
