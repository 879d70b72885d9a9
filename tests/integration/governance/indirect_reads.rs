//! Writes that would show a caller what it may not read. `matrix::leaks` searches every operation for more.

use crate::support::mail::FakeRelay;
use crate::support::providers::*;
use crate::support::*;

async fn key_denied(app: &TestApp, condition: &str) -> Key {
    let source = format!("deny if {{ input.subject.api_key_id != null; {condition} }}");
    app.create("/v1/policies", json!({ "name": "Denied", "source": source })).await;
    app.account_key(&ACCOUNT_SCOPES).await
}

async fn key_denied_all_reads(app: &TestApp) -> Key {
    key_denied(app, r#"input.resource.tool_effect == "read""#).await
}

#[tokio::test]
async fn redirecting_an_integration_needs_every_conversation_that_passes_through_it() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([openai_reply("Hi")]).await;
    let (model, mailbox) = (app.run_on(&provider, json!({})).await, app.mailbox().await);
    let relay = format!("/v1/integrations/{}", text(&app.owner.get(&mailbox.path).await.ok()["integrationId"]));
    let scopes = ["integrations:manage", "read:messages"];
    let nowhere = app.account_key_with(json!({ "scopes": scopes, "workspaceIds": [] })).await;
    let there =
        app.account_key_with(json!({ "scopes": scopes, "workspaceIds": [app.init_output["workspaceId"]] })).await;
    let blind = app.account_key(&["integrations:manage"]).await;
    let changes = [
        (&model, json!({ "secret": "sk-mine" })),
        (&model, json!({ "model": "mine" })),
        (&model, json!({ "headers": { "x-account": "mine" } })),
        (&model, json!({ "parameters": { "user": "mine" } })),
        (&relay, json!({ "username": "me", "secret": "mine" })),
    ];
    for (path, change) in changes {
        nowhere.patch(path, change.clone()).await.refused(403, "every workspace that uses this integration");
        blind.patch(path, change.clone()).await.refused(403, "read:messages");
        there.patch(path, change).await.ok();
    }
    nowhere.patch(&model, json!({ "name": "Renamed" })).await.ok();
    key_denied_all_reads(&app).await.patch(&model, json!({ "secret": "sk-mine" })).await.refused(403, "policy_denied");
}

#[tokio::test]
async fn a_blank_argument_does_not_reveal_the_default_that_replaces_it() {
    let app = TestApp::start().await;
    let thread = app.mailbox().await.receive("ann@example.com", "", "Hi").await["conversationId"].clone();
    let key = app.account_key(&["write:messages", "messages:send"]).await;
    for (path, status) in [("/v1/drafts", 201), ("/v1/messages", 202)] {
        for subject in [json!(" "), json!([""]), json!("\u{a0}")] {
            let reply = key.post(path, json!({ "conversationId": thread, "subject": subject, "body": "Yes" })).await;
            assert!(!reply.body(status).contains("parcel") && reply.json["body"] == "Yes", "{reply}");
        }
    }
}

#[tokio::test]
async fn a_policy_that_denies_reads_also_applies_to_what_a_write_would_reveal() {
    let app = TestApp::start().await;
    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    let chat = app.chat(&app.owner, "Private").await.ok();
    let draft =
        app.create("/v1/drafts", json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": "Hi" })).await;
    let key = key_denied_all_reads(&app).await;

    let reply = key.patch(&app.agent_path, json!({ "tone": "kind" })).await.ok();
    assert_eq!((&reply["tone"], reply.get("instructions")), (&json!("kind"), None));
    assert_eq!(key.patch(&app.agent_path, json!({})).await.ok().get("instructions"), None);
    let follow_up = json!({ "message": "Repeat that", "conversationId": chat["conversationId"] });
    key.post(&app.agent_subpath("chat"), follow_up).await.refused(404, "conversation");
    for (path, change) in [
        (app.agent_path.clone(), json!({ "model": "mine" })),
        (mailbox.path, json!({ "address": "me@example.com" })),
        (format!("/v1/drafts/{draft}"), json!({ "to": "me@example.com" })),
    ] {
        key.patch(&path, change).await.refused(403, "policy_denied");
    }
}

#[tokio::test]
async fn a_key_that_a_policy_denies_conversations_reads_only_its_own_runs() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let key = key_denied(&app, r#"input.action == "conversation.read""#).await;
    for (caller, status) in [(&app.owner, 404), (&*key, 200)] {
        let run = text(&app.chat(caller, "Hi").await.ok()["runId"]);
        key.get(&app.agent_subpath(&format!("runs/{run}"))).await.has_status(status);
    }
}

#[tokio::test]
async fn cancelling_a_run_or_subscribing_to_runs_does_not_get_round_a_policy_on_conversations() {
    let app = TestApp::start().await;
    let (_provider, receiver) = (app.with_working_agent().await, FakeProvider::answering([ok(json!({}))]).await);
    let member = app.person("member").await;
    member.post("/v1/webhooks", json!({ "url": receiver.url(), "events": ["run.completed"] })).await.created();
    let policy = json!({ "name": "Denied", "source": r#"deny if input.action == "conversation.read""# });
    app.create("/v1/policies", policy).await;
    let run = text(&app.chat(&app.owner, "Hi").await.ok()["runId"]);
    member.post(&app.agent_subpath(&format!("runs/{run}/cancel")), json!({})).await.has_status(404);
    app.finish_jobs().await;
    assert_eq!((receiver.calls().await, app.database().count("deliveries WHERE status = 'skipped'").await), (0, 1));
}

#[tokio::test]
async fn sending_a_draft_again_does_not_get_round_a_policy_on_its_agent() {
    let app = TestApp::start().await;
    let _mailbox = app.mailbox().await;
    let draft = json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": "Private" });
    let send = json!({ "draftId": app.create("/v1/drafts", draft).await, "idempotencyKey": "k" });
    let reads = format!(r#"input.resource.tool_effect == "read"; input.resource.agent_id == "{}""#, app.agent_id);
    let key = key_denied(&app, &reads).await;
    for _ in 0..2 {
        assert!(!key.post("/v1/messages", send.clone()).await.body(202).contains("Private"));
    }
}

#[tokio::test]
async fn a_webhook_gets_nothing_that_a_policy_denies_its_subscriber_by_action_or_by_tool() {
    let app = TestApp::start().await;
    let receiver = FakeProvider::answering([ok(json!({}))]).await;
    let key = key_denied(&app, r#"{"draft.read", "get_agent"} & {input.action, input.resource.tool} != set()"#).await;
    for subscriber in [&*key, &app.owner] {
        let webhook = json!({ "url": receiver.url(), "events": ["message.drafted", "agent.updated"] });
        subscriber.post("/v1/webhooks", webhook).await.created();
    }
    app.create("/v1/drafts", json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": "Hi" })).await;
    app.owner.patch(&app.agent_path, json!({ "tone": "kind" })).await.ok();
    app.finish_jobs().await;
    assert_eq!((receiver.calls().await, app.database().count("deliveries WHERE status = 'skipped'").await), (2, 2));
}

#[tokio::test]
async fn a_key_cannot_read_an_agents_drafts_by_giving_it_an_inbox_on_its_own_relay() {
    let app = TestApp::start().await;
    let key = app.account_key(&["integrations:manage", "write:inboxes", "messages:send"]).await;
    let relay = FakeRelay::answering(&[]).await;
    let own = key.post("/v1/integrations", json!({ "type": "smtp", "url": relay.url })).await.created()["id"].clone();
    let admins = app.create("/v1/integrations", json!({ "type": "smtp", "url": relay.url })).await;
    app.create("/v1/drafts", json!({ "agentId": app.agent_id, "to": "ann@example.com", "body": "Hi" })).await;
    let inbox = |agent: &str, integration: &Value| json!({ "agentId": agent, "address": format!("{}@shop.example", rand::random::<u32>()), "integrationId": integration });
    key.post("/v1/inboxes", inbox(&app.agent_id, &own)).await.refused(403, "read:messages");
    key.post("/v1/inboxes", inbox(&app.agent_id, &json!(admins))).await.created();
    key.post("/v1/inboxes", inbox(&app.new_agent().await, &own)).await.created();
}

#[tokio::test]
async fn a_notice_needs_the_scope_of_its_subject() {
    let app = TestApp::start().await;
    let _provider = app.with_provider("http", [failure(400, "no")]).await;
    app.chat(&app.owner, "Hi").await.has_status(502);
    let rotating = app.account_key(&["read:agents"]).await;
    rotating.post(&format!("{}/rotate", rotating.path), json!({})).await.ok();
    for (scope, expected) in [("read:agents", [0, 0]), ("read:api_keys", [1, 0]), ("read:activity", [0, 1])] {
        let key = app.account_key(&["read:account", scope]).await;
        assert_eq!(
            [key.list("/v1/notifications").await.len(), key.list("/v1/account/logs").await.len()],
            expected,
            "{scope}"
        );
    }
}
