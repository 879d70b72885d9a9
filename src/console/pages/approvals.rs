//! The pages for items that need approval: drafts and agent signups.

use super::prelude::*;
use crate::console::cell::time_of;
use crate::primitives::time::Time;

const DRAFTS: &str = "/console/drafts";

pub async fn drafts(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_DRAFTS, json!({}), &[]).await?;
    let agents = request.choices(&catalog::LIST_AGENTS).await?;
    let table = Table::new(&list, ["Draft", "Agent", "Auto-send", "Created"], |draft| {
        [
            Cell::link(draft, "to", DRAFTS).with_detail(text(&draft["body"])),
            Cell::named(&draft["agentId"], &agents),
            Cell::time(&draft["sendAt"]).or("No"),
            Cell::time(&draft["createdAt"]),
        ]
    });
    let table = table
        .with_forms(&list, |draft| review_forms(request, draft))
        .or("No drafts. Agents' replies to email and SMS wait here for approval.");
    Ok(Page::new("Drafts", "Approve or reject a draft, or open it to edit it.").with(table.paged(request)))
}

fn review_forms(request: &ConsoleRequest, draft: &Value) -> Vec<Form> {
    let button =
        |label, operation| Form::button(request, label, operation, json!({ "draftId": draft["id"] })).redirect(DRAFTS);
    vec![
        button("Approve and send", &catalog::SEND_MESSAGE)
            .with_version(&draft["updatedAt"])
            .with_flash("Message queued for sending."),
        button("Reject", &catalog::DELETE_DRAFT)
            .confirming(&draft["to"], "The draft will be deleted without being sent.")
            .with_flash("Draft deleted."),
    ]
}

pub async fn draft(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let draft = request.invoke(&catalog::GET_DRAFT, json!({ "draftId": id })).await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_DRAFT, json!({ "draftId": id }))
        .card("", "Save your changes before you approve. Saving cancels auto-send for this draft.")
        // A reply always goes to the conversation's correspondent, so its recipient cannot be edited.
        .fields(if draft["conversationId"].is_null() { &["to"] } else { &[] })
        .fields(&["subject", "body"])
        .editing(&draft);
    Ok(Page::new(format!("Draft to {}", text(&draft["to"])), "")
        .back_to("Drafts", DRAFTS)
        .with_buttons(review_forms(request, &draft))
        .with_all(form.or_facts("Draft", &draft, &[("Subject", "subject"), ("Body", "body")])))
}

pub fn is_pending(signup: &Value) -> bool {
    signup["claimStatus"] == "agent_unclaimed"
        && signup["revokedAt"].is_null()
        && time_of(&signup["expiresAt"]) > Some(Time::now())
}

pub async fn signups(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_SIGNUPS, json!({}), &[]).await?;
    let table = Table::new(&list, ["Agent", "Sent to", "Status", "Code", "Requested"], |signup| {
        let has_expired = signup["claimStatus"] == "agent_unclaimed" && !is_pending(signup);
        [
            Cell::from(&signup["displayName"]).with_detail(text(&signup["noteToHuman"])),
            Cell::from(&signup["humanEmail"]).with_detail(format!(
                "from {}, as {}",
                text(&signup["source"]),
                text(&signup["emailAddress"])
            )),
            if has_expired { Cell::status(&json!("expired")) } else { Cell::status(&signup["claimStatus"]) },
            Cell::codes(&signup["verificationCode"], 1),
            Cell::time(&signup["createdAt"]),
        ]
    });
    let review_forms = |signup: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "signupId": signup["id"] }));
        let approve = button("Approve", &catalog::APPROVE_SIGNUP).dialog(
            format!("Approve “{}”?", text(&signup["displayName"])),
            "This creates an agent, and a key that can send email as that agent. You will be the key's owner.",
        );
        let reject = button("Reject", &catalog::REJECT_SIGNUP)
            .confirming(&signup["displayName"], "The agent will never be able to claim its key.");
        let reject = (signup["claimStatus"] == "agent_unclaimed").then(|| reject.with_flash("Signup rejected."));
        is_pending(signup).then(|| approve.with_flash("Signup approved.")).into_iter().chain(reject).collect()
    };
    let table = table
        .with_forms(&list, review_forms)
        .or("No signups. To let agents sign up, turn on “Allow agent signup” under Organization.");
    Ok(Page::new("Signups", "Names and notes are unverified. Approve only agents that you recognize.")
        .with(table.paged(request)))
}
