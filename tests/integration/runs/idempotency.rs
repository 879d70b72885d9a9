use std::time::Duration;

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn repeats_get_the_first_result_and_cost_nothing_even_during_the_first_run() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [service_reply("Once.").set_delay(Duration::from_millis(300))]).await;
    let key = app.agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": 1 })).await;
    let repeating = key.header("idempotency-key", "order-7");
    let replies = futures::future::join_all((0..10).map(|_| app.chat(&repeating, "Hi"))).await;
    let first = replies[0].ok();
    replies.iter().for_each(|reply| assert_eq!(reply.ok(), first));

    app.owner.patch(&app.agent_path, json!({ "status": "paused" })).await.ok();
    assert_eq!(
        key.call("trigger_agent", json!({ "message": "Hi", "idempotencyKey": "order-7" })).await.tool_output(),
        first
    );
    assert_eq!(provider.calls().await, 1);
}

#[tokio::test]
async fn a_repeat_with_another_body_or_agent_is_a_409_and_another_key_is_not_a_repeat() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let new_client = async || app.account_key(&["trigger:agents"]).await.header("idempotency-key", "same");
    let client = new_client().await;
    let first = app.chat(&client, "Hi").await.ok();
    app.chat(&client, "Other").await.refused(409, "different request");
    client
        .post(&format!("/v1/agents/{}/chat", app.new_agent().await), json!({ "message": "Hi" }))
        .await
        .refused(409, "different request");
    client
        .post(&app.agent_subpath("chat"), json!({ "message": "Hi", "idempotencyKey": "other" }))
        .await
        .refused(400, "differs");
    assert_ne!(text(&app.chat(&new_client().await, "Hi").await.ok()["runId"]), text(&first["runId"]));
}

#[tokio::test]
async fn a_failed_run_is_replayed_but_a_refused_request_does_not_consume_the_idempotency_key() {
    let app = TestApp::start().await;
    let client = app.owner.header("idempotency-key", "k");
    app.chat(&client, "Hi").await.refused(409, "no model");
    let provider = app.with_provider("http", [failure(500, "Oops"), service_reply("Hello.")]).await;
    for _ in 0..2 {
        app.chat(&client, "Hi").await.refused(502, "Oops");
    }
    assert_eq!(provider.calls().await, 1);
}
