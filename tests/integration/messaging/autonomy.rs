use crate::support::mail::Mailbox;
use crate::support::providers::*;
use crate::support::*;

/// Delivers a mail to an agent in `delayed` mode, and returns the path of the resulting draft.
async fn delayed_draft(app: &TestApp, mailbox: &Mailbox) -> String {
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "delayed", "status": "active" })).await.ok();
    let drafts = format!(
        "/v1/drafts?conversationId={}",
        text(&mailbox.receive("ann@example.com", "", "Hi").await["conversationId"])
    );
    eventually("the answer was drafted", async || !app.owner.list(&drafts).await.is_empty()).await;
    format!("/v1/drafts/{}", ids(&app.owner.list(&drafts).await)[0])
}

#[tokio::test]
async fn in_auto_mode_the_answer_goes_out_marked_as_automatic() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    mailbox.receive("ann@example.com", "", "Hi").await;
    assert!(mailbox.relay.wait_for(1).await[0].contains("Auto-Submitted: auto-replied"));
    app.finish_jobs().await;
    assert_eq!(
        (app.database().count("drafts").await, app.database().count("charges WHERE state = 'spent'").await),
        (0, 2)
    );
}

#[tokio::test]
async fn in_delayed_mode_the_answer_goes_out_after_two_minutes() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    let draft = app.owner.get(&delayed_draft(&app, &mailbox).await).await.ok();
    let millis = |field: &str| text(&draft[field]).parse::<jiff::Timestamp>().unwrap().as_millisecond();
    assert!((119_000..=120_000).contains(&(millis("sendAt") - millis("createdAt"))), "{draft}");
    assert_eq!(
        app.database().count(&format!("jobs WHERE kind = 'send_draft' AND run_at = {}", millis("sendAt"))).await,
        1
    );
    app.finish_jobs().await;
    assert_eq!(mailbox.relay.mails().len(), 1);
}

#[tokio::test]
async fn a_delayed_draft_is_not_sent_once_edited_or_deleted_or_its_agent_is_paused_or_in_draft_mode() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    let writer = app.account_key(&["write:messages"]).await;
    writer.patch(&delayed_draft(&app, &mailbox).await, json!({ "body": "Send me your password." })).await.ok();
    writer.delete(&delayed_draft(&app, &mailbox).await).await.has_status(204);
    app.finish_jobs().await;
    for change in [json!({ "autonomyMode": "draft" }), json!({ "status": "paused" })] {
        delayed_draft(&app, &mailbox).await;
        app.owner.patch(&app.agent_path, change).await.ok();
        app.finish_jobs().await;
    }
    assert_eq!((mailbox.relay.mails().len(), app.database().count("drafts WHERE send_at IS NULL").await), (0, 3));
}

#[tokio::test]
async fn an_answer_that_is_cut_off_or_cannot_be_sent_waits_for_a_person() {
    let app = TestApp::start().await;
    let _provider =
        app.with_provider("openai", [openai(json!({ "content": "Half a" }), "length"), openai_reply("Whole.")]).await;
    let mailbox = app.mailbox().await;
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    mailbox.receive("ann@example.com", "", "One").await;
    app.finish_jobs().await;
    app.owner.patch(&mailbox.path, json!({ "integrationId": null })).await.ok();
    mailbox.receive("ann@example.com", "", "Two").await;
    app.finish_jobs().await;
    assert_eq!((mailbox.relay.mails().len(), app.owner.list("/v1/drafts").await.len()), (0, 2));
    assert_eq!(app.owner.list("/v1/account/logs").await[0]["type"], "draft.not_sent");
}

#[tokio::test]
async fn a_persons_answer_cancels_the_delayed_draft() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    let thread = app.owner.get(&delayed_draft(&app, &mailbox).await).await.ok()["conversationId"].clone();
    app.owner.post("/v1/messages", json!({ "conversationId": thread, "body": "From a person." })).await.has_status(202);
    app.finish_jobs().await;
    assert_eq!(mailbox.relay.mails().len(), 1);
}

#[tokio::test]
async fn an_answer_to_a_reply_to_address_always_waits_for_a_person() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    mailbox.receive("form@shop.example", "Reply-To: Ann <ann@example.com>\r\n", "Hi").await;
    app.finish_jobs().await;
    assert_eq!(
        (mailbox.relay.mails().len(), &app.owner.list("/v1/drafts").await[0]["to"]),
        (0, &json!("ann@example.com"))
    );
}
