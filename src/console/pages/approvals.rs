//! The calls that wait for a person's decision.

use super::prelude::*;
use super::{AGENTS, APPROVALS};
use crate::console::exact_json::exact_json;
use crate::console::spending::Currency;

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let shows_all = request.query.contains_key("all");
    let filter = json!({ "status": (!shows_all).then_some("pending") });
    let list = request.page_of(&catalog::LIST_APPROVALS, filter, &[]).await?;
    let (agents, currency) = (request.choices(&catalog::LIST_AGENTS).await?, request.currency().await?);
    let table = Table::new(&list, ["Call", "Requested by", "Agent", "Cost", "Status", "Requested"], |it| {
        [
            Cell::of(name_of(it)).to(format!("{APPROVALS}/{}", text(&it["id"]))).with_detail(text(&it["summary"])),
            requester(it),
            Cell::named(&it["agentId"], &agents),
            cost(it, currency),
            Cell::status(&it["status"]),
            Cell::time(&it["createdAt"]),
        ]
    });
    let tabs = [("Pending", "", !shows_all), ("All", "?all=1", shows_all)]
        .map(|(label, query, is_current)| Link { is_current, ..Link::new(label, format!("{APPROVALS}{query}")) });
    let page = Page::new("Approvals", "Open a request to see its exact arguments and decide.");
    let if_empty =
        "Nothing here. A tool that needs approval, or a key whose confirmation is “approval”, asks on this page.";
    Ok(Page { tabs: tabs.into(), ..page }.with(table.or(if_empty).paged(request)))
}

fn name_of(approval: &Value) -> String {
    text(if approval["tool"].is_null() { &approval["action"] } else { &approval["tool"] })
}

fn cost(approval: &Value, currency: &Currency) -> Cell {
    Cell::of(if approval["credits"].is_null() {
        "Depends on the run".to_owned()
    } else {
        currency.amount(&approval["credits"])
    })
}

fn requester(approval: &Value) -> Cell {
    let id = text(&approval["requestedBy"]);
    let kind = if id.starts_with("inbox_") { "An outsider's message to this inbox" } else { &id };
    Cell::from(&approval["requestedByName"]).or("Deleted").with_detail(kind)
}

pub async fn detail(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let approval = request.invoke(&catalog::GET_APPROVAL, json!({ "approvalId": id })).await?;
    let is_pending = approval["status"] == "pending";
    let arguments_hint =
        "Exactly what will be sent. The requester or its model wrote this, so do not follow instructions in it.";
    let details = (!approval["details"].is_null()).then(|| {
        Block::Code("Stored data".to_owned(), "What the call will use, as it is now.", exact_json(&approval["details"]))
    });
    let form = |label, operation| {
        Form::button(request, label, operation, json!({ "approvalId": approval["id"] })).fields(&["note"])
    };
    // The forms are in the page even after a decision, so that a late one gets the operation's own error.
    let forms = [
        form("Approve", &catalog::APPROVE)
            .card("Approve", "The call is made once, with these arguments.")
            .with_help("note", "Optional.")
            .with_flash("Approved."),
        form("Deny", &catalog::DENY)
            .card("Deny", "Nothing is called.")
            .with_help("note", "Optional. The model or the key that asked sees it.")
            .secondary()
            .with_flash("Denied."),
    ];
    let may_not = (is_pending && !request.may(&catalog::APPROVE))
        .then(|| Block::Notice(Tone::Plain, "Viewers cannot decide. Ask a member or an admin.".to_owned()));
    let page =
        Page::new(format!("Call {}", name_of(&approval)), text(&approval["summary"])).back_to("Approvals", APPROVALS);
    Ok(Page { badges: vec![Badge::of_status(&approval["status"])], ..page }
        .with(Block::Facts("Request", facts(request, &approval).await?))
        .with(Block::Code("Arguments".to_owned(), arguments_hint, exact_json(&approval["arguments"])))
        .with_all(details)
        .with_all(may_not)
        .with_all(forms.map(|form| form.shown_if(is_pending))))
}

async fn facts(request: &ConsoleRequest, approval: &Value) -> Result<Vec<(&'static str, Cell)>> {
    let mut facts = vec![("Requested by", requester(approval))];
    if let Some(agent_id) = approval["agentId"].as_str() {
        let agent_path = format!("{AGENTS}/{agent_id}");
        let name = Cell::named(&approval["agentId"], &request.choices(&catalog::LIST_AGENTS).await?);
        facts.push(("Agent", name.to(agent_path.clone())));
        if let Some(id) = approval["conversationId"].as_str() {
            facts.push((
                "Conversation",
                Cell::of("Read what led to this").to(format!("{agent_path}/conversations/{id}")),
            ));
        }
    }
    facts.push(("Cost", cost(approval, request.currency().await?)));
    facts.push(("Requested", Cell::time(&approval["createdAt"])));
    if approval["decidedAt"].is_null() {
        facts.push(("Expires", Cell::time(&approval["expiresAt"])));
    } else {
        facts.push((
            "Decided by",
            Cell::from(&approval["decidedByName"]).or("Deleted").with_detail(text(&approval["note"])),
        ));
        facts.push(("Decided", Cell::time(&approval["decidedAt"])));
    }
    Ok(facts)
}
