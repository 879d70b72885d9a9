use crate::support::providers::*;
use crate::support::*;

fn two_steps() -> [wiremock::ResponseTemplate; 2] {
    [openai_call("get_agent_config", json!({})).set_delay(SLOW), openai_reply("Done.")]
}

async fn notify(client: &Client, request_id: Value) {
    let message =
        json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": request_id } });
    client.post(&client.endpoint, message).await.has_status(202);
}

async fn cancel(app: &TestApp, client: &Client, run: &Value) -> Reply {
    client.post(&app.agent_subpath(&format!("runs/{}/cancel", text(&run["runId"]))), Value::Null).await
}

async fn start_mission(app: &TestApp, client: &Client) -> Value {
    client.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202)
}

#[tokio::test]
async fn the_cancelled_notification_stops_further_paid_calls_on_any_node_and_endpoint() {
    let app = TestApp::start().await;
    let second_node = app.installation.serve(&[], &[]).await;
    let (agent_key, account_key) = (app.agent_key(&AGENT_SCOPES).await, app.account_key(&["*:agents"]).await);
    for (key, agent_id) in [(&agent_key, None), (&account_key, Some(&app.agent_id))] {
        let provider = app.with_provider("openai", two_steps()).await;
        let call =
            provider.in_flight(key.call("trigger_agent", json!({ "message": "Hi", "agentId": agent_id })), 1).await;
        notify(&key.at_node(&second_node), json!(1)).await;
        call.await.tool_error("no more paid calls");
        assert_eq!((provider.calls().await, &app.metadata(key).await["spentCredits"]), (1, &json!(1)));
    }
}

#[tokio::test]
async fn the_notification_cancels_nothing_for_another_key_another_id_or_an_id_that_two_calls_share() {
    let app = TestApp::start().await;
    let [first_step, last_step] = two_steps();
    let provider = app.with_provider("openai", [first_step.clone(), first_step, last_step]).await;
    let (key, other_key) = (app.agent_key(&AGENT_SCOPES).await, app.agent_key(&AGENT_SCOPES).await);
    let one = provider.in_flight(key.call("trigger_agent", json!({ "message": "One" })), 1).await;
    for (client, id) in [(&*other_key, json!(1)), (&app.owner, json!(1)), (&*key, json!(2)), (&*key, json!("1"))] {
        notify(client, id).await;
    }
    let two = provider.in_flight(key.call("trigger_agent", json!({ "message": "Two" })), 2).await;
    notify(&key, json!(1)).await;
    for reply in [one.await, two.await] {
        assert_eq!(reply.tool_output()["reply"], "Done.");
    }
}

#[tokio::test]
async fn a_run_is_cancelled_on_any_node_by_its_own_key_or_a_person_and_by_no_other_key() {
    let app = TestApp::start().await;
    let second_node = app.installation.serve(&[], &[]).await;
    let (key, member) = (app.agent_key(&AGENT_SCOPES).await, app.person("member").await);
    let others = [app.agent_key(&AGENT_SCOPES).await, app.account_key(&ACCOUNT_SCOPES).await];
    for canceller in [&*key, &*member] {
        let provider = app.with_provider("openai", two_steps()).await;
        let run = start_mission(&app, &key).await;
        eventually("the provider was called", async || provider.calls().await == 1).await;
        for other in &others {
            cancel(&app, other, &run).await.refused(404, "run");
        }
        assert!(app.run(&run).await.get("cancelledAt").is_none());
        assert!(cancel(&app, &canceller.at_node(&second_node), &run).await.ok()["cancelledAt"].is_string());
        app.finish_jobs().await;
        let ended = cancel(&app, canceller, &run).await.ok();
        assert_eq!(json!([ended["status"], ended["error"], ended["creditsUsed"]]), json!(["failed", "cancelled", 1]));
        assert_eq!(provider.calls().await, 1);
    }
}

#[tokio::test]
async fn cancelling_keeps_an_answer_that_is_already_paid_for_and_does_not_mail_it() {
    let app = TestApp::start().await;
    let (provider, mailbox) =
        (app.with_provider("http", [service_reply("Kept.").set_delay(SLOW)]).await, app.mailbox().await);
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    mailbox.receive("ann@example.com", "", "Hi").await;
    eventually("the provider was called", async || provider.calls().await == 1).await;
    let run = json!({ "runId": app.database().texts("SELECT id FROM runs").await[0] });
    cancel(&app, &app.owner, &run).await.ok();
    app.finish_jobs().await;
    assert_eq!(app.run(&run).await["reply"], "Kept.");
    assert_eq!((mailbox.relay.mails().len(), app.database().count("drafts").await), (0, 1));
}

#[tokio::test]
async fn a_mission_that_waits_for_another_attempt_ends_at_once_and_costs_nothing() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [failure(429, "Later").insert_header("retry-after", "600")]).await;
    let key = app.agent_key(&["agent:trigger"]).await;
    let run = start_mission(&app, &key).await;
    eventually("the attempt ended", async || {
        app.database().count("jobs WHERE attempts = 1 AND NOT is_leased").await == 1
    })
    .await;
    let ended = cancel(&app, &key, &run).await.ok();
    assert_eq!(json!([ended["status"], ended["error"], ended["creditsUsed"]]), json!(["failed", "cancelled", 0]));
    app.finish_jobs().await;
    assert_eq!((provider.calls().await, &app.metadata(&key).await["spentCredits"]), (1, &json!(0)));
}
