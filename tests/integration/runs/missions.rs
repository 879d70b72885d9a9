use std::time::Duration;

use crate::support::providers::*;
use crate::support::*;

async fn start_mission(app: &TestApp, client: &Client) -> String {
    let run = client.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202);
    assert_eq!(json!([run["status"], field(&run, "reply")]), json!(["queued", null]));
    app.agent_subpath(&format!("runs/{}", text(&run["runId"])))
}

#[tokio::test]
async fn a_mission_runs_with_its_callers_tools_even_for_an_ip_restricted_key() {
    let app = TestApp::start().await;
    let provider =
        app.with_provider("openai", [openai_call("get_agent_config", json!({})), openai_reply("Done.")]).await;
    let key = app.agent_key_with(json!({ "scopes": AGENT_SCOPES, "allowedIps": ["127.0.0.1"] })).await;
    let path = start_mission(&app, &key).await;
    app.finish_jobs().await;
    let run = key.get(&path).await.ok();
    assert_eq!(json!([run["status"], run["reply"], run["creditsUsed"]]), json!(["completed", "Done.", 2]));
    assert!(text(&provider.bodies().await[1]["messages"][3]["content"]).contains("Assistant"));
}

#[tokio::test]
async fn a_mission_over_the_spend_cap_or_the_run_limit_is_refused_immediately() {
    let app = TestApp::with(&[("KEYWARD_MAX_RUNS_PER_KEY", "1")]).await;
    let _provider = app.with_provider("http", [service_reply("Slow.").set_delay(Duration::from_secs(60))]).await;
    for (cap, status) in [(1, 402), (2, 429)] {
        let key = app.agent_key_with(json!({ "scopes": AGENT_SCOPES, "spendCapCredits": cap })).await;
        start_mission(&app, &key).await;
        key.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.refused(status, "");
    }
}

#[tokio::test]
async fn a_mission_survives_a_crash_and_pays_for_no_step_twice() {
    let mut app = TestApp::start().await;
    let tool_call = || openai_call("get_agent_config", json!({}));
    let provider = app
        .with_provider(
            "openai",
            [tool_call(), openai_reply("Lost.").set_delay(Duration::from_secs(60)), tool_call(), openai_reply("Done.")],
        )
        .await;
    let key = app.agent_key_with(json!({ "scopes": AGENT_SCOPES, "spendCapCredits": 2 })).await;
    let path = start_mission(&app, &key).await;
    eventually("the second step began", async || provider.calls().await == 2).await;
    app.crash_and_recover().await;
    let run = key.get(&path).await.ok();
    assert_eq!(
        json!([run["reply"], run["creditsUsed"], app.metadata(&key).await["spentCredits"]]),
        json!(["Done.", 2, 2])
    );
    assert_eq!(
        (app.database().count("charges WHERE state = 'reserved'").await, app.database().count("messages").await),
        (0, 2)
    );
}

#[tokio::test]
async fn a_mission_retries_a_busy_provider_and_then_reports_the_failure() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [failure(429, "Busy").insert_header("retry-after", "30")]).await;
    let path = start_mission(&app, &app.owner).await;
    app.finish_jobs().await;
    let run = app.owner.get(&path).await.ok();
    assert_eq!(
        (json!([run["status"], run["error"], run["creditsUsed"]]), provider.calls().await),
        (json!(["failed", "provider_error", 0]), 4)
    );
    assert_eq!(app.owner.list("/v1/account/logs").await[0]["subjectId"], text(&run["id"]));
}

#[tokio::test]
async fn a_mission_whose_key_was_revoked_meanwhile_does_not_run_and_is_refunded() {
    let app = TestApp::start().await;
    let provider = app
        .with_provider("http", [failure(429, "Busy").insert_header("retry-after", "3600"), service_reply("Done.")])
        .await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let path = start_mission(&app, &key).await;
    eventually("the first attempt was made", async || provider.calls().await == 1).await;
    app.owner.post(&format!("{}/deactivate", key.path), json!({})).await.ok();
    app.finish_jobs().await;
    assert_eq!(app.owner.get(&path).await.ok()["error"], "unauthorized");
    assert_eq!((provider.calls().await, &app.metadata(&key).await["spentCredits"]), (1, &json!(0)));
}

#[tokio::test]
async fn each_mission_runs_once_across_two_nodes() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let second_node = app.installation.serve(&[], &[]).await;
    let clients = [app.owner.clone(), app.owner.at_node(&second_node)];
    futures::future::join_all((0..40).map(|index| start_mission(&app, &clients[index % 2]))).await;
    app.finish_jobs().await;
    assert_eq!((provider.calls().await, app.database().count("runs WHERE status = 'completed'").await), (40, 40));
}

#[tokio::test]
async fn a_mission_runs_under_a_policy_that_allows_its_tool_only_over_the_transport_that_started_it() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let source = r#"deny if { input.resource.tool == "trigger_agent"; input.context.transport != "rest" }"#;
    app.create("/v1/policies", json!({ "name": "Only REST", "source": source })).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let run = key.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202);
    app.finish_jobs().await;
    assert_eq!(app.run(&run).await["status"], "completed");
}
