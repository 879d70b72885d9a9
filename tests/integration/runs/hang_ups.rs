//! A caller that gives up on a slow run, and calls again.

use crate::support::providers::*;
use crate::support::*;

const HUNG_UP: &str = "hung_up_at IS NOT NULL";

async fn trigger(client: &Client, message: &str) -> Reply {
    client.call("trigger_agent", json!({ "message": message })).await
}

#[tokio::test]
async fn a_retry_on_any_node_gets_the_answer_of_the_run_that_was_hung_up_on_once() {
    let app = TestApp::start().await;
    let provider =
        app.with_provider("http", [service_reply("First.").set_delay(SLOW * 2), service_reply("Second.")]).await;
    let (key, second_node) = (app.agent_key(&["agent:trigger"]).await, app.installation.serve(&[], &[]).await);
    drop(provider.in_flight(trigger(&key, "Hi"), 1).await);
    app.wait_for_runs(HUNG_UP, 1).await;
    // The first retry hangs up as well.
    let elsewhere = key.at_node(&second_node);
    tokio::select! {
        reply = trigger(&elsewhere, "Hi") => panic!("{reply}"),
        () = app.wait_for_runs(HUNG_UP, 0) => app.wait_for_runs(HUNG_UP, 1).await,
    }
    assert_eq!(trigger(&key, "Hi").await.tool_output()["reply"], "First.");
    assert_eq!((provider.calls().await, &app.metadata(&key).await["spentCredits"]), (1, &json!(1)));
    assert_eq!(trigger(&key, "Hi").await.tool_output()["reply"], "Second.");
}

#[tokio::test]
async fn only_the_same_key_with_the_same_arguments_over_mcp_within_ten_minutes_gets_it() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [service_reply("Lost.").set_delay(SLOW), service_reply("New.")]).await;
    let (key, other_key) = (app.agent_key(&AGENT_SCOPES).await, app.agent_key(&AGENT_SCOPES).await);
    drop(provider.in_flight(trigger(&key, "Hi"), 1).await);
    app.wait_for_runs(&format!("{HUNG_UP} AND status = 'completed'"), 1).await;

    let conversation = app.owner.list("/v1/conversations").await[0]["id"].clone();
    let in_conversation = key.call("trigger_agent", json!({ "message": "Hi", "conversationId": conversation })).await;
    for reply in [trigger(&other_key, "Hi").await, trigger(&key, "Hi!").await, in_conversation] {
        assert_eq!(reply.tool_output()["reply"], "New.");
    }
    assert_eq!(app.chat(&key, "Hi").await.ok()["reply"], "New.");
    for (minutes, expected) in [(10, "New."), (-1, "Lost.")] {
        app.database().execute(&format!("UPDATE runs SET hung_up_at = hung_up_at - ({minutes}) * 60000")).await;
        assert_eq!(trigger(&key, "Hi").await.tool_output()["reply"], expected);
    }
}

#[tokio::test]
async fn calls_whose_callers_are_still_there_are_never_merged() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [service_reply("First.").set_delay(SLOW), service_reply("Second.")]).await;
    let key = app.agent_key(&["agent:trigger"]).await;
    let first = provider.in_flight(trigger(&key, "Hi"), 1).await;
    assert_eq!(trigger(&key, "Hi").await.tool_output()["reply"], "Second.");
    assert_eq!(first.await.tool_output()["reply"], "First.");
}

#[tokio::test]
async fn a_run_with_more_steps_goes_on_for_a_retry_by_arguments_or_by_idempotency_key() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let replies = [openai_call("get_agent_config", json!({})).set_delay(SLOW), openai_reply("Done.")];
    let provider = app.with_provider("openai", replies.clone()).await;
    drop(provider.in_flight(trigger(&key, "Hi"), 1).await);
    app.wait_for_runs(HUNG_UP, 1).await;
    assert_eq!(trigger(&key, "Hi").await.tool_output()["reply"], "Done.");

    let (provider, repeating) = (app.with_provider("openai", replies).await, key.header("idempotency-key", "k"));
    drop(provider.in_flight(app.chat(&repeating, "Hi"), 1).await);
    app.wait_for_runs(HUNG_UP, 1).await;
    assert_eq!(app.chat(&repeating, "Hi").await.ok()["reply"], "Done.");
    assert_eq!((app.database().count("runs").await, &app.metadata(&key).await["spentCredits"]), (2, &json!(4)));
}

#[tokio::test]
async fn a_call_that_does_not_wait_says_how_this_key_can_fetch_the_reply() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    for (scope, idempotency_key, way) in [
        ("agent:runs:read", None, "Call get_run"),
        ("agent:conversations:read", None, "Call get_agent_conversations"),
        ("agent:config:read", Some("k"), "Repeat this call"),
        ("agent:config:read", None, "GET /v1/agents/"),
    ] {
        let key = app.agent_key(&["agent:trigger", scope]).await;
        let arguments = json!({ "message": "Hi", "wait": false, "idempotencyKey": idempotency_key });
        let run = key.call("trigger_agent", arguments.clone()).await.tool_output();
        assert!(run["status"] == "queued" && text(&run["howToFetch"]).contains(way), "{run}");
        app.finish_jobs().await;
        let fetched = match way {
            "Call get_run" => key.call("get_run", json!({ "runId": run["runId"] })).await.tool_output(),
            "Repeat this call" => key.call("trigger_agent", arguments).await.tool_output(),
            "GET /v1/agents/" => key.get(&app.agent_subpath(&format!("runs/{}", text(&run["runId"])))).await.ok(),
            _ => key
                .call("get_agent_conversations", json!({ "conversationId": run["conversationId"] }))
                .await
                .tool_output(),
        };
        assert!(fetched.to_string().contains("Hello."), "{fetched}");
    }
}

#[tokio::test]
async fn a_paused_run_keeps_its_paid_steps_for_a_late_retry_even_one_that_does_not_wait() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let replies = [openai_call("get_agent_config", json!({})).set_delay(SLOW), openai_reply("Done.")];
    let provider = app.with_provider("openai", replies).await;
    drop(provider.in_flight(trigger(&key, "Hi"), 1).await);
    // Longer than the step and the five seconds that any other hang-up gets.
    tokio::time::sleep(SLOW * 4).await;
    assert_eq!(provider.calls().await, 1);
    let run = key.call("trigger_agent", json!({ "message": "Hi", "wait": false })).await.tool_output();
    app.wait_for_runs("status = 'completed'", 1).await;
    assert_eq!((app.run(&run).await["creditsUsed"].clone(), provider.calls().await), (json!(2), 2));
}

#[tokio::test]
async fn a_paused_run_does_not_hold_up_a_shutdown() {
    let mut app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let provider = app.with_provider("openai", [openai_call("get_agent_config", json!({})).set_delay(SLOW)]).await;
    drop(provider.in_flight(trigger(&key, "Hi"), 1).await);
    eventually("the step was settled", async || app.database().count("charges WHERE state = 'spent'").await == 1).await;
    app.node.stop().await;
    assert_eq!(app.database().texts("SELECT error_code FROM runs").await, ["interrupted"]);
}
