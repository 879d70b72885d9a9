use std::time::Duration;

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn after_a_client_disconnects_the_model_call_in_flight_is_stored_and_no_more_start() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let replies =
        [vec![openai_reply("Kept.").set_delay(SLOW)], vec![openai_call("get_agent_config", json!({})).set_delay(SLOW)]]
            .concat();
    let provider = app.with_provider("openai", replies).await;
    let with_progress =
        json!({ "name": "trigger_agent", "arguments": { "message": "Another call" }, "_meta": { "progressToken": 1 } });
    drop(provider.in_flight(app.chat(&key, "Hi"), 1).await);
    drop(provider.in_flight(app.chat(&key, "Hi"), 2).await);
    drop(provider.in_flight(key.call("trigger_agent", json!({ "message": "Hi" })), 3).await);
    drop(provider.in_flight(key.rpc("tools/call", with_progress), 4).await);

    // The two MCP runs wait ten minutes for a retry.
    app.wait_for_runs("status = 'failed'", 1).await;
    eventually("the calls were settled", async || app.database().count("charges WHERE state = 'reserved'").await == 0)
        .await;
    app.wait_for_runs("status = 'running' AND hung_up_at IS NOT NULL", 2).await;
    app.database().execute("UPDATE runs SET hung_up_at = hung_up_at - 600000").await;
    app.wait_for_runs("status = 'failed'", 3).await;
    assert_eq!(app.database().texts("SELECT reply FROM runs WHERE status = 'completed'").await, ["Kept."]);
    assert_eq!((provider.calls().await, app.database().count("charges WHERE state = 'spent'").await), (4, 4));
}

#[tokio::test]
async fn a_run_stops_once_its_key_is_deleted_or_narrowed_or_its_agent_is_paused() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_call("get_agent_config", json!({})).set_delay(SLOW)]).await;
    let cases = [
        ("DELETE", Value::Null, 401),
        ("PATCH", json!({ "scopes": ["agent:config:read"] }), 403),
        ("PATCH", json!({ "status": "paused" }), 409),
    ];
    for (index, (method, change, status)) in cases.into_iter().enumerate() {
        let key = app.agent_key(&AGENT_SCOPES).await;
        let run = provider.in_flight(app.chat(&key, "Hi"), index + 1).await;
        app.owner
            .send(method, if status == 409 { &app.agent_path } else { &key.path }, change)
            .await
            .has_status(if method == "DELETE" { 204 } else { 200 });
        run.await.refused(status, "");
    }
    assert_eq!(provider.calls().await, 3);
}

#[tokio::test]
async fn a_new_policy_stops_a_run_before_its_next_paid_call() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_call("get_agent_config", json!({})).set_delay(SLOW)]).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let run = provider.in_flight(app.chat(&key, "Hi"), 1).await;
    let source = r#"deny if input.resource.tool == "trigger_agent""#;
    app.create("/v1/policies", json!({ "name": "No runs", "source": source })).await;
    run.await.refused(403, "policy_denied");
    assert_eq!(provider.calls().await, 1);
}

#[tokio::test]
async fn deleting_a_busy_agent_neither_fails_nor_leaves_credits_reserved() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let integration = app.owner.get(&app.agent_path).await.ok()["integrationId"].clone();
    for round in 0..5 {
        let path = format!(
            "/v1/agents/{}",
            app.create("/v1/agents", json!({ "name": "Busy", "integrationId": integration })).await
        );
        let chat = format!("{path}/chat");
        let chats = futures::future::join_all(
            (0..12).map(|index| app.owner.post(&chat, json!({ "message": "Hi", "wait": index % 3 > 0 }))),
        );
        let delete = async {
            tokio::time::sleep(Duration::from_millis(20 * round)).await;
            app.owner.delete(&path).await.has_status(204)
        };
        for (index, reply) in tokio::join!(chats, delete).0.iter().enumerate() {
            // Each chat races the deletion: it succeeds, finds no agent (404), or is interrupted (409).
            let success = if index % 3 > 0 { 200 } else { 202 };
            assert!([success, 404, 409].contains(&reply.status), "{reply}");
        }
    }
    app.finish_jobs().await;
    assert_eq!(app.database().count("charges WHERE state = 'reserved'").await, 0);
}

#[tokio::test]
async fn narrowing_a_key_during_a_run_applies_to_the_next_tool_call() {
    let app = TestApp::start().await;
    let provider = app
        .with_provider(
            "openai",
            [openai_call("get_agent_conversations", json!({})).set_delay(SLOW), openai_reply("Done.")],
        )
        .await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let run = provider.in_flight(app.chat(&key, "Hi"), 1).await;
    app.owner.patch(&key.path, json!({ "scopes": ["agent:trigger"] })).await.ok();
    run.await.ok();
    assert!(text(&provider.bodies().await[1]["messages"][3]["content"]).contains("insufficient_scope"));
}

#[tokio::test]
async fn concurrent_runs_are_limited_per_key() {
    let app = TestApp::with(&[("KEYWARD_MAX_RUNS_PER_KEY", "1")]).await;
    let provider = app.with_provider("http", [service_reply("Slow.").set_delay(SLOW), service_reply("Quick.")]).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let first = provider.in_flight(app.chat(&key, "Hi"), 1).await;
    app.chat(&key, "Hi").await.refused(429, "KEYWARD_MAX_RUNS_PER_KEY");
    app.chat(&app.owner, "Hi").await.ok();
    first.await.ok();
    app.chat(&key, "Hi").await.ok();
    assert_eq!(app.metadata(&key).await["spentCredits"], 2);
}

#[tokio::test]
async fn sigterm_lets_a_run_finish() {
    let mut app = TestApp::start().await;
    let provider = app.with_provider("http", [service_reply("Finished.").set_delay(SLOW)]).await;
    let (owner, path) = (app.owner.clone(), app.agent_subpath("chat"));
    let run = provider.in_flight(owner.post(&path, json!({ "message": "Hi" })), 1).await;
    let (reply, ()) = tokio::join!(run, app.node.stop());
    assert_eq!(reply.ok()["reply"], "Finished.");
}

#[tokio::test]
async fn a_run_interrupted_by_a_crash_fails_and_is_not_charged_twice() {
    let mut app = TestApp::start().await;
    let provider = app.with_provider("http", [service_reply("Never.").set_delay(SLOW * 30)]).await;
    let (client, path) = (app.owner.header("idempotency-key", "k"), app.agent_subpath("chat"));
    let run = provider.in_flight(client.post(&path, json!({ "message": "Hi" })), 1).await;
    app.node.kill();
    drop(run);
    app.database().execute("UPDATE runs SET lease_until = 1").await;
    app.restart(&[]).await;

    app.chat(&client, "Hi").await.refused(409, "The server stopped during this run");
    assert_eq!(
        (provider.calls().await, app.database().texts("SELECT state FROM charges").await),
        (1, vec!["spent".to_owned()])
    );
}
