use crate::support::mail::{FakeRelay, NO_RESPONSE};
use crate::support::*;

fn cancel_path(message: &Value) -> String {
    format!("/v1/messages/{}/cancel", text(&message["id"]))
}

#[tokio::test]
async fn a_message_that_waits_is_cancelled_and_refunded_and_a_sent_one_is_not() {
    let app = TestApp::start().await;
    let mailbox =
        app.mailbox_with_relay(FakeRelay::answering(&["250 taken", "451 busy", "451 busy", "451 busy"]).await).await;
    let (key, other_key) = (app.account_key(&["messages:send"]).await, app.account_key(&["messages:send"]).await);
    let sent = app.send(&key, "ann@example.com").await.has_status(202);
    app.finish_jobs().await;
    let waiting = app.send(&key, "bob@example.com").await.has_status(202);
    app.hold_jobs(1).await;
    let attempts = mailbox.relay.mails().len();

    key.post(&cancel_path(&sent), json!({})).await.refused(409, "already `sent`");
    other_key.post(&cancel_path(&waiting), json!({})).await.refused(404, "message");
    for _ in 0..2 {
        let cancelled = key.post(&cancel_path(&waiting), json!({})).await.ok();
        assert_eq!((&cancelled["status"], cancelled.get("body")), (&json!("failed"), None));
    }
    app.finish_jobs().await;
    assert_eq!(app.message(&waiting).await["error"], "Sending was cancelled.");
    assert_eq!((mailbox.relay.mails().len(), &app.metadata(&key).await["spentCredits"]), (attempts, &json!(1)));
}

#[tokio::test]
async fn a_message_that_is_being_sent_is_not_tried_again_and_is_not_refunded() {
    let mut app = TestApp::start().await;
    let mailbox = app.mailbox_with_relay(FakeRelay::answering(&[NO_RESPONSE]).await).await;
    let key = app.agent_key(&["agent:messages:send"]).await;
    let message = app.send(&key, "ann@example.com").await.has_status(202);
    mailbox.relay.wait_for(1).await;
    let path = app.agent_subpath(&format!("messages/{}/cancel", text(&message["id"])));
    assert_eq!(key.post(&path, json!({})).await.has_status(202)["status"], "queued");
    app.crash_and_recover().await;
    assert_eq!(app.message(&message).await["status"], "failed");
    assert_eq!((mailbox.relay.mails().len(), &app.metadata(&key).await["spentCredits"]), (1, &json!(1)));
}

#[tokio::test]
async fn an_attempt_is_judged_by_the_address_and_tool_of_the_request_that_queued_it() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let source = r#"allowed if { input.context.ip == "127.0.0.1"; input.context.transport == "mcp"; input.resource.tool == "send_message" }
                    deny if { input.subject.api_key_id != null; not allowed }"#;
    app.create("/v1/policies", json!({ "name": "Only this", "source": source })).await;
    let key = app.account_key_with(json!({ "scopes": ["messages:send"], "allowedIps": ["127.0.0.1"] })).await;
    key.call("send_message", json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": "Hi" }))
        .await
        .tool_output();
    mailbox.relay.wait_for(1).await;
}

#[tokio::test]
async fn an_unattended_answer_that_waits_is_not_sent_once_its_agent_is_paused() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let mailbox = app.mailbox_with_relay(FakeRelay::answering(&["451 busy"; 3]).await).await;
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    mailbox.receive("ann@example.com", "", "Hi").await;
    mailbox.relay.wait_for(1).await;
    app.hold_jobs(1).await;
    let attempts = mailbox.relay.mails().len();
    app.owner.patch(&app.agent_path, json!({ "status": "paused" })).await.ok();
    app.finish_jobs().await;
    assert_eq!((mailbox.relay.mails().len(), app.owner.list("/v1/messages?status=failed").await.len()), (attempts, 1));
}
