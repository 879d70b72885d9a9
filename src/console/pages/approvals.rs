//! What waits for a person: drafts, and agents that have signed up.

use super::parts::*;
use crate::console::cell::time_of;
use crate::primitives::time::Time;

const DRAFTS: &str = "/console/drafts";

pub async fn drafts(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_DRAFTS, json!({}), &[]).await?;
    let agents = request.choices(&catalog::LIST_AGENTS).await?;
    let table = Table::new(&list, ["Draft", "Agent", "Sends itself", "Written"], |draft| {
        [
            Cell::link(draft, "to", DRAFTS).with_detail(text(&draft["body"])),
            Cell::named(&draft["agentId"], &agents),
            Cell::time(&draft["sendAt"]).or("No"),
            Cell::time(&draft["createdAt"]),
        ]
    });
    let table = table
        .with_forms(&list, |draft| verdicts(request, draft))
        .or("No drafts. An agent's answers to mail and SMS wait here for approval.");
    Ok(Page::new("Drafts", "Open one to edit it.").with(table.paged(request)))
}

fn verdicts(request: &ConsoleRequest, draft: &Value) -> Vec<Form> {
    let button =
        |label, operation| Form::button(request, label, operation, json!({ "draftId": draft["id"] })).then(DRAFTS);
    vec![
        button("Approve and send", &catalog::SEND_MESSAGE)
            .only_at(&draft["updatedAt"])
            .saying("The message is on its way."),
        button("Reject", &catalog::DELETE_DRAFT)
            .confirming(&draft["to"], "The draft is deleted, and nothing is sent.")
            .saying("The draft is deleted."),
    ]
}

pub async fn draft(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let draft = request.invoke(&catalog::GET_DRAFT, json!({ "draftId": id })).await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_DRAFT, json!({ "draftId": id }))
        .card("", "Save before you approve. Saving stops a draft from sending itself.")
        // A reply goes to the other side of its conversation, and nowhere else.
        .fields(if draft["conversationId"].is_null() { &["to"] } else { &[] })
        .fields(&["subject", "body"])
        .editing(&draft);
    Ok(Page::new(format!("Draft to {}", text(&draft["to"])), "")
        .under("Drafts", DRAFTS)
        .with_buttons(verdicts(request, &draft))
        .with_all(form.or_facts("Draft", &draft, &[("Subject", "subject"), ("Body", "body")])))
}

pub fn is_pending(signup: &Value) -> bool {
    signup["claimStatus"] == "agent_unclaimed"
        && signup["revokedAt"].is_null()
        && time_of(&signup["expiresAt"]) > Some(Time::now())
}

pub async fn signups(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_SIGNUPS, json!({}), &[]).await?;
    let table = Table::new(&list, ["Agent", "Asks", "Status", "Code", "When"], |signup| {
        let has_lapsed = signup["claimStatus"] == "agent_unclaimed" && !is_pending(signup);
        [
            Cell::from(&signup["displayName"]).with_detail(text(&signup["noteToHuman"])),
            Cell::from(&signup["humanEmail"]).with_detail(format!(
                "from {}, as {}",
                text(&signup["source"]),
                text(&signup["emailAddress"])
            )),
            if has_lapsed { Cell::status(&json!("lapsed")) } else { Cell::status(&signup["claimStatus"]) },
            Cell::codes(&signup["verificationCode"], 1),
            Cell::time(&signup["createdAt"]),
        ]
    });
    let verdicts = |signup: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "signupId": signup["id"] }));
        let approve = button("Approve", &catalog::APPROVE_SIGNUP).dialog(
            format!("Approve “{}”?", text(&signup["displayName"])),
            "It gets an agent and a key that can send mail as it. You answer for the key.",
        );
        let reject = button("Reject", &catalog::REJECT_SIGNUP)
            .confirming(&signup["displayName"], "Its key can never be claimed.");
        let reject = (signup["claimStatus"] == "agent_unclaimed").then(|| reject.saying("The signup is rejected."));
        is_pending(signup).then(|| approve.saying("The agent is claimed.")).into_iter().chain(reject).collect()
    };
    let table = table
        .with_forms(&list, verdicts)
        .or("No signups. Agents can ask once “Allow agent signup” is on, under Organization.");
    Ok(Page::new("Signups", "Strangers write these names and notes. Vouch only for an agent that you know.")
        .with(table.paged(request)))
}
