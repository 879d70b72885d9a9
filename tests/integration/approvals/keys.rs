use futures::future::join_all;

use crate::support::mcp_server::*;
use crate::support::*;

async fn approving_key(app: &TestApp, scopes: &[&str]) -> Key {
    app.account_key_with(json!({ "scopes": scopes, "confirmation": "approval" })).await
}

#[track_caller]
fn required(reply: Reply) -> Value {
    reply.refused(403, "approval_required");
    reply.json
}

#[tokio::test]
async fn an_approved_call_passes_once_and_only_with_the_same_key_arguments_and_price() {
    let app = TestApp::start().await;
    let agent = app.with_working_agent().await;
    let fields = json!({ "scopes": ["agent:trigger", "agent:config:read"], "confirmation": "approval" });
    let (key, other_key) = (app.agent_key_with(fields.clone()).await, app.agent_key_with(fields).await);
    key.get(&app.agent_path).await.ok();

    let asked = required(app.chat(&key, "Hi").await);
    assert_eq!(asked["approvalUrl"], format!("{}/console/approvals/{}", app.node.url, text(&asked["approvalId"])));
    let over_mcp = key.call("trigger_agent", json!({ "message": "Hi" })).await;
    over_mcp.tool_error(&text(&asked["approvalUrl"]));
    assert_eq!(over_mcp.rpc_result()["_meta"]["keyward/approval"]["approvalId"], asked["approvalId"]);
    let approval = decide(&app.owner, &asked, "approve", "").await.ok();
    assert_eq!(
        (&approval["arguments"], &approval["credits"]),
        (&json!({ "message": "Hi", "agentId": app.agent_id }), &json!(1))
    );

    required(app.chat(&key, "Hi!").await);
    required(app.chat(&other_key, "Hi").await);
    assert_eq!(agent.calls().await, 0);
    let replies = join_all([(); 4].map(|()| app.chat(&key, "Hi"))).await;
    assert_eq!((sorted_statuses(&replies), agent.calls().await), (vec![200, 403, 403, 403], 1));

    let again = required(app.chat(&key, "Hi").await);
    decide(&app.owner, &again, "approve", "").await.ok();
    let integration = format!("/v1/integrations/{}", text(&app.owner.get(&app.agent_path).await.ok()["integrationId"]));
    app.owner.patch(&integration, json!({ "creditsPerCall": 2 })).await.ok();
    let dearer = required(app.chat(&key, "Hi").await);

    // A retry with the idempotency key only fetches the first result, so it needs no second approval.
    decide(&app.owner, &dearer, "approve", "").await.ok();
    let retrying = key.header("idempotency-key", "a");
    assert_eq!(app.chat(&retrying, "Hi").await.ok()["id"], app.chat(&retrying, "Hi").await.ok()["id"]);
    app.chat(&retrying, "Something else").await.refused(409, "different request");
    assert_eq!(agent.calls().await, 2);
}

#[tokio::test]
async fn a_denied_or_expired_call_and_one_of_a_leaked_secret_do_nothing() {
    let app = TestApp::start().await;
    let key = approving_key(&app, &["write:agents"]).await;
    let edit = async |key: &Client| key.patch(&app.agent_path, json!({ "tone": "rude" })).await;
    decide(&app.owner, &required(edit(&key).await), "deny", "Be polite.").await.ok();
    edit(&key).await.refused(403, "Their note: Be polite.");

    let first = required(edit(&key).await);
    decide(&app.owner, &first, "approve", "").await.ok();
    app.database().execute("UPDATE approvals SET expires_at = expires_at - 86400000").await;
    let second = required(edit(&key).await);
    assert_ne!(first["approvalId"], second["approvalId"]);

    decide(&app.owner, &second, "approve", "").await.ok();
    let rotated =
        app.key_from(app.owner.post(&format!("{}/rotate", key.path), json!({ "compromised": true })).await.ok());
    required(edit(&rotated).await);
    assert_eq!(app.owner.get(&app.agent_path).await.ok()["tone"], "");
}

#[tokio::test]
async fn an_approver_sees_a_drafts_text_but_no_secret_and_approves_only_that_text() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let key = approving_key(&app, &["messages:send", "integrations:manage", "read:messages"]).await;
    let body = format!("{}Pay 10.", " ".repeat(9_000));
    let draft = app
        .create("/v1/drafts", json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": format!("Hi{body}") }))
        .await;
    let send = async || key.post("/v1/messages", json!({ "draftId": draft })).await;
    let asked = required(send().await);
    assert_eq!(app.pending_approvals().await[0]["truncated"], true);
    let approval = decide(&app.owner, &asked, "approve", "").await.ok();
    assert!(
        text(&approval["details"]["body"]).ends_with("Pay 10.") && approval["agentId"] == app.agent_id,
        "{approval}"
    );
    app.owner.patch(&format!("/v1/drafts/{draft}"), json!({ "body": format!("Hi{body}00") })).await.ok();
    required(send().await);
    assert_eq!(mailbox.relay.mails().len(), 0);

    let path = format!(
        "/v1/integrations/{}",
        app.create("/v1/integrations", json!({ "type": "mcp", "url": "http://127.0.0.1:1" })).await
    );
    let change =
        async |secret| key.patch(&path, json!({ "secret": secret, "headers": { "X-Token": MCP_HEADER } })).await;
    let shown = decide(&app.owner, &required(change(MCP_SECRET).await), "approve", "").await.ok();
    assert_eq!(
        (&shown["arguments"]["secret"], &shown["arguments"]["headers"]),
        (&json!("(hidden)"), &json!({ "X-Token": "(hidden)" }))
    );
    required(change("another").await);
    change(MCP_SECRET).await.ok();
    let rows = app.database().dump(&[]).await;
    assert!(!rows.contains(MCP_SECRET) && !rows.contains(MCP_HEADER));
}

#[tokio::test]
async fn a_caller_has_a_bounded_number_pending_and_its_minted_keys_need_approval_too() {
    let fixture = ToolApp::start().await;
    let app = &fixture.app;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let parent = approving_key(app, &["write:agents", "trigger:agents", "tools:call"]).await;
    let wanted = json!({ "name": "Child", "scopes": ["agent:trigger", "agent:tools:call"] });
    let key = app.key_from(parent.post(&app.agent_subpath("api-keys"), wanted).await.created());
    decide(&app.owner, &required(fixture.play_as(&key, one_call("refund")).await), "approve", "").await.ok();

    let messages: Vec<String> = (0..24).map(|number| number.to_string()).collect();
    let replies = join_all(messages.iter().map(|message| app.chat(&key, message))).await;
    assert_eq!(sorted_statuses(&replies), [vec![403; 20], vec![429; 4]].concat());
    assert_eq!(results(&fixture.play_as(&key, one_call("refund")).await.ok())[0]["error"], "rate_limited");
    assert_eq!(app.pending_approvals().await.len(), 20);

    app.database().execute(&format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", parent.id)).await;
    assert_eq!(app.pending_approvals().await.len(), 0);
}
