use super::parts::*;

const INBOXES: &str = "/console/settings/inboxes";

async fn carriers(request: &ConsoleRequest) -> Result<Vec<Choice>> {
    Ok(request
        .all(&catalog::LIST_INTEGRATIONS)
        .await?
        .iter()
        .filter(|it| super::integrations::carries_messages(it))
        .map(Choice::of)
        .collect())
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_INBOXES, json!({}), &[]).await?;
    let (agents, carriers) = (request.choices(&catalog::LIST_AGENTS).await?, carriers(request).await?);
    let create = Form::button(request, "Create inbox", &catalog::CREATE_INBOX, json!({}))
        .dialog("New inbox", "")
        .fields(&["agentId", "address", "integrationId"])
        .choosing("agentId", "", &agents)
        .choosing("integrationId", "None: it only receives", &carriers);
    let table = Table::new(&list, ["Address", "Agent", "Sends through", "Filter"], |it| {
        [
            Cell::link(it, "address", INBOXES),
            Cell::named(&it["agentId"], &agents),
            Cell::named(&it["integrationId"], &carriers),
            Cell::from(&it["filterMode"]),
        ]
    });
    Ok(Page::new("Inboxes", "An email address or a phone number for an agent.")
        .with_buttons([create.primary().saying("The inbox is made.").then(format!("{INBOXES}/{{id}}"))])
        .with(table.or("No inboxes yet. With one, an agent can receive and answer mail or SMS.").paged(request)))
}

pub async fn one(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let inbox = request.invoke(&catalog::GET_INBOX, json!({ "inboxId": id })).await?;
    let rules = request.page_of(&catalog::LIST_INBOX_RULES, json!({ "inboxId": id }), &[]).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "inboxId": id }));
    let edit = button("Save", &catalog::UPDATE_INBOX)
        .card("Settings", "")
        .fields(&["address", "integrationId", "filterMode"])
        .choosing("integrationId", "None: it only receives", &carriers(request).await?)
        .editing(&inbox);
    let table = Table::new(&rules, ["Address or domain", "Rule", "Made"], |rule| {
        let cause = if rule["optOut"] == true { "They sent STOP" } else { "" };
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
    let address = request.settings().link(&format!("/v1/inboxes/{}/inbound", text(&inbox["id"])));
    Ok(Page::new(text(&inbox["address"]), "")
        .under("Inboxes", INBOXES)
        .with_buttons([
            button("Add rule", &catalog::CREATE_INBOX_RULE).dialog("New rule", "").fields(&["action", "target"]),
            button("New token", &catalog::REPLACE_INBOX_TOKEN)
                .dialog("Make a new inbound token?", "The old one stops at once.")
                .saying("The token is made."),
            button("Delete", &catalog::DELETE_INBOX)
                .confirming(&inbox["address"], "It stops receiving and sending.")
                .saying("The inbox is deleted.")
                .then(INBOXES),
        ])
        .with(Block::Snippet("Inbound address", "Where your mail server, or Twilio, delivers.", address))
        .with(
            table
                .with_forms(&rules, remove)
                .titled("Rules")
                .or("No rules. They allow or block an address or a domain.")
                .paged(request),
        )
        .with(edit))
}
