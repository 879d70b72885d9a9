//! Runs that share a transaction behave as if each had its own.

use std::pin::pin;
use std::time::Duration;

use futures::future::join_all;

use crate::support::providers::*;
use crate::support::*;

/// Sends the requests while the organization's meter is locked, so that they queue up behind the first.
async fn together(app: &TestApp, requests: impl Iterator<Item = impl Future<Output = Reply>>) -> Vec<Reply> {
    let mut replies = pin!(join_all(requests));
    let wait = async { assert!(tokio::time::timeout(Duration::from_secs(1), &mut replies).await.is_err()) };
    app.database().execute_and_hold("UPDATE organization_meters SET month_start = month_start", wait).await;
    replies.await
}

async fn chat_together(app: &TestApp, chats: &[(&Client, Value)]) -> Vec<Reply> {
    let path = app.agent_subpath("chat");
    together(app, chats.iter().map(|(client, body)| client.post(&path, body.clone()))).await
}

#[tokio::test]
async fn each_run_of_a_batch_has_its_own_cap_answer_and_rows() {
    let app = TestApp::start().await;
    let echo = |request: &wiremock::Request| {
        service_reply(&format!(
            "Re {}",
            text(&body_of(request)["messages"].as_array().unwrap().last().unwrap()["content"])
        ))
    };
    let provider = FakeProvider::responding(echo).await;
    app.run_on(&provider, json!({ "type": "http" })).await;
    let conversation = app.chat(&app.owner, "First").await.ok()["conversationId"].clone();
    let capped = app.agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": 3 })).await;

    let message = |number| format!("word{number} \"é\\ [1] 😀");
    let mut chats: Vec<(&Client, Value)> =
        (0..6).map(|n| (&*capped, json!({ "message": message(n), "idempotencyKey": format!("key {n}") }))).collect();
    chats.extend((6..9).map(|n| (&app.owner, json!({ "message": message(n), "conversationId": conversation }))));
    chats.extend([0, 1].map(|_| (&app.owner, json!({ "message": message(9), "idempotencyKey": "twice" }))));
    let replies = chat_together(&app, &chats).await;

    assert_eq!(sorted_statuses(&replies[..6]), [200, 200, 200, 402, 402, 402]);
    for (reply, (_, chat)) in replies.iter().zip(&chats).filter(|(reply, _)| reply.status != 402) {
        let (run, expected) = (reply.ok(), format!("Re {}", text(&chat["message"])));
        assert_eq!((&run["reply"], &run["creditsUsed"]), (&json!(expected), &json!(1)));
        assert_eq!(app.run(&run).await, run);
    }
    assert_eq!(replies[9].json["runId"], replies[10].json["runId"]);
    assert_eq!((provider.calls().await, app.metadata(&capped).await["spentCredits"].clone()), (8, json!(3)));
    for (rows, expected) in [
        ("runs WHERE status = 'completed'", 8),
        ("charges WHERE state = 'spent'", 8),
        ("messages", 16),
        ("conversations", 5),
        ("conversations WHERE message_count = 8", 1),
        ("idempotency_keys", 4),
        ("audit WHERE action LIKE 'chat.%' AND resource_id IN (SELECT id FROM runs)", 8),
        ("organization_meters WHERE spent_in_month = 8", 1),
        ("message_terms WHERE term = 'word7'", 2),
        // One alert at 80%, and one at 100%.
        ("notifications WHERE kind = 'key.spend_threshold'", 2),
    ] {
        assert_eq!(app.database().count(rows).await, expected, "{rows}");
    }
    let transactions = app.database().count("(SELECT DISTINCT created_at FROM charges) AS times").await;
    assert!(transactions < 8, "no runs shared a transaction");

    app.owner.delete(&app.agent_path).await.has_status(204);
    assert_eq!((app.database().count("message_terms").await, app.database().count("conversation_terms").await), (0, 0));
}

#[tokio::test]
async fn runs_of_two_organizations_never_share_a_batch() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let _providers = (app.with_working_agent().await, other.with_working_agent().await);
    let callers: [&Organization; 5] = [&app, &other, &app, &other, &other];
    join_all(callers.map(|caller| caller.chat(&caller.owner, "First"))).await;
    for reply in together(&app, callers.iter().map(|caller| caller.chat(&caller.owner, "Second"))).await {
        reply.ok();
    }
    for spent in [4, 6] {
        assert_eq!(app.database().count(&format!("organization_meters WHERE spent_in_month = {spent}")).await, 1);
    }
}

#[tokio::test]
async fn a_run_that_cannot_be_stored_fails_alone_and_calls_no_provider() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    app.chat(&app.owner, "Once").await.ok();
    app.database().execute("CREATE UNIQUE INDEX only_once ON messages (body) WHERE body = 'Once'").await;
    let chats = ["a", "b", "c", "Once", "d", "e"].map(|message| (&app.owner, json!({ "message": message })));
    let statuses = Vec::from_iter(chat_together(&app, &chats).await.iter().map(|reply| reply.status));
    assert_eq!(statuses, [200, 200, 200, 409, 200, 200]);
    assert_eq!((provider.calls().await, app.database().count("charges").await), (6, 6));
    assert_eq!(app.database().count("organization_meters WHERE spent_in_month = 6").await, 1);
    let failed = "audit WHERE reason = 'conflict' AND resource_id IS NULL";
    eventually("the failure is audited without a run", async || app.database().count(failed).await == 1).await;
}

#[tokio::test]
async fn a_key_that_is_revoked_while_its_runs_are_queued_spends_nothing() {
    let app = TestApp::start().await;
    let (provider, key) = (app.with_working_agent().await, app.agent_key(&["agent:trigger"]).await);
    let mut replies = pin!(join_all((0..4).map(|_| app.chat(&key, "Hi"))));
    let revoke =
        format!("UPDATE key_meters SET spent_total = 0; UPDATE api_keys SET revoked_at = 1 WHERE id = '{}'", key.id);
    let wait = async { assert!(tokio::time::timeout(Duration::from_millis(500), &mut replies).await.is_err()) };
    app.database().execute_and_hold(&revoke, wait).await;
    replies.await.iter().for_each(|reply| reply.refused(401, "revoked"));
    assert_eq!((provider.calls().await, app.database().count("charges").await), (0, 0));
}

#[tokio::test]
async fn minted_keys_of_different_agents_share_their_parents_cap_within_a_batch() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let integration = app.owner.get(&app.agent_path).await.ok()["integrationId"].clone();
    let second = app.create("/v1/agents", json!({ "name": "Second", "integrationId": integration })).await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let parent = app.account_key_with(json!({ "scopes": ["*:agents"], "spendCapCredits": 5 })).await;
    app.chat(&parent, "Hi").await.ok();
    let mut callers = vec![((*parent).clone(), app.agent_subpath("chat"))];
    for agent in [&app.agent_id, &second] {
        let fields = json!({ "name": "Minted", "scopes": ["agent:trigger"] });
        let key = app.key_from(parent.post(&format!("/v1/agents/{agent}/api-keys"), fields).await.created());
        callers.push(((*key).clone(), format!("/v1/agents/{agent}/chat")));
    }
    let chats = callers.iter().cycle().take(9).map(|(client, path)| client.post(path, json!({ "message": "Hi" })));
    let replies = together(&app, chats).await;
    assert_eq!(sorted_statuses(&replies), [200, 200, 200, 200, 402, 402, 402, 402, 402]);
    assert_eq!((provider.calls().await, app.metadata(&parent).await["spentCredits"].clone()), (5, json!(5)));
    let own = "runs JOIN charges ON cause_id = runs.id AND charges.agent_id = runs.agent_id AND key_id = started_by";
    assert_eq!(app.database().count(own).await, 5);
}

#[tokio::test]
async fn a_run_whose_agent_is_being_deleted_holds_up_no_other_agent_and_spends_nothing() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let integration = app.owner.get(&app.agent_path).await.ok()["integrationId"].clone();
    let doomed = app.create("/v1/agents", json!({ "name": "Doomed", "integrationId": integration })).await;
    let path = format!("/v1/agents/{doomed}/chat");
    let mut waiting = pin!(app.owner.post(&path, json!({ "message": "Hi" })));
    let meanwhile = async {
        assert!(tokio::time::timeout(Duration::from_millis(500), &mut waiting).await.is_err());
        // On SQLite, any writer holds up all others.
        if app.database().is_postgres() {
            app.chat(&app.owner, "Hi").await.ok();
        }
    };
    app.database().execute_and_hold(&format!("DELETE FROM agents WHERE id = '{doomed}'"), meanwhile).await;
    waiting.await.refused(404, "agent");
    let others = usize::from(app.database().is_postgres());
    assert_eq!((provider.calls().await, app.database().count("charges").await), (others, others));
}
