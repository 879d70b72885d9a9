use std::time::Duration;

use futures::future::join_all;

use crate::support::providers::*;
use crate::support::*;

async fn capped_key(app: &TestApp, credits: u32) -> Key {
    app.agent_key_with(json!({ "scopes": AGENT_SCOPES, "spendCapCredits": credits })).await
}

#[tokio::test]
async fn a_hundred_concurrent_triggers_on_a_cap_of_ten_reach_the_provider_ten_times() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_reply("Hello.").set_delay(Duration::from_millis(200))]).await;
    let second_node = app.installation.serve(&[], &[]).await;
    let key = capped_key(&app, 10).await;
    let clients = [(*key).clone(), key.at_node(&second_node)];

    let replies = join_all((0..100).map(|index| app.chat(&clients[index % 2], "Hi"))).await;
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(200), count(402), provider.calls().await), (10, 90, 10));
    assert_eq!(app.metadata(&key).await["spentCredits"], 10);
    assert_eq!(app.database().count("charges WHERE state = 'spent'").await, 10);
    assert_eq!(app.database().count("conversations").await, 10);
}

#[tokio::test]
async fn reads_still_work_at_the_cap_and_raising_the_cap_applies_immediately() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let key = capped_key(&app, 0).await;
    app.chat(&key, "Hi").await.refused(402, "spend_cap_reached");
    key.call("trigger_agent", json!({ "message": "Hi" })).await.tool_error("spendCapCredits");
    key.call("get_agent_config", json!({})).await.tool_output();
    assert_eq!(provider.calls().await, 0);
    app.owner.patch(&key.path, json!({ "spendCapCredits": 1 })).await.ok();
    app.chat(&key, "Hi").await.ok();
}

#[tokio::test]
async fn a_call_costs_its_integrations_price_and_never_exceeds_the_cap() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([service_reply("Hello.")]).await;
    app.connect(json!({ "type": "http", "url": provider.url(), "creditsPerCall": 3 })).await;
    let key = capped_key(&app, 5).await;
    assert_eq!(app.chat(&key, "Hi").await.ok()["creditsUsed"], 3);
    app.chat(&key, "Hi").await.refused(402, "spent 3 of its spend cap of 5 credits, and this call costs 3");
}

#[tokio::test]
async fn each_model_call_of_a_run_needs_its_own_credit() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_call("get_agent_config", json!({}))]).await;
    let key = capped_key(&app, 2).await;
    app.chat(&key, "Hi").await.refused(402, "spend_cap_reached");
    assert_eq!((provider.calls().await, app.database().count("charges WHERE state = 'spent'").await), (2, 2));
}

#[tokio::test]
async fn a_periodic_cap_resets_in_the_next_period() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    for (period, start) in [("day", "day_start"), ("month", "month_start")] {
        let key = app
            .agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": 1, "spendCapPeriod": period }))
            .await;
        app.chat(&key, "Hi").await.ok();
        app.chat(&key, "Hi").await.refused(402, &format!("next {period}"));
        app.database().execute(&format!("UPDATE key_meters SET {start} = {start} - 1")).await;
        assert_eq!(app.metadata(&key).await["spentCredits"], 0);
        app.chat(&key, "Hi").await.ok();
        assert_eq!(app.owner.patch(&key.path, json!({ "spendCapPeriod": null })).await.ok()["spentCredits"], 2);
    }
}

#[tokio::test]
async fn reaching_80_and_100_percent_of_the_cap_each_notifies_once() {
    let app = TestApp::start().await;
    let replies = [vec![service_reply("Hello."); 3], vec![failure(400, "No.")], vec![service_reply("Hello.")]].concat();
    let _provider = app.with_provider("http", replies).await;
    let key = capped_key(&app, 5).await;
    for status in [200, 200, 200, 502, 200, 200, 402] {
        app.chat(&key, "Hi").await.has_status(status);
    }
    let messages: Vec<_> =
        app.owner.list("/v1/notifications").await.iter().map(|notice| text(&notice["message"])).collect();
    assert_eq!(
        messages,
        ["100%", "80%"].map(|share| format!("Key \"Test key\" has reached {share} of its cap of 5 credits."))
    );
}

async fn notices(app: &TestApp) -> Vec<String> {
    app.owner.list("/v1/notifications").await.iter().map(|notice| text(&notice["message"])).collect()
}

#[tokio::test]
async fn the_first_refusal_announces_a_cap_that_no_call_can_reach_exactly() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([service_reply("Hello.")]).await;
    app.run_on(&provider, json!({ "type": "http", "creditsPerCall": 3 })).await;
    let key = capped_key(&app, 4).await;
    app.chat(&key, "Hi").await.ok();
    assert_eq!(notices(&app).await, [""; 0]);
    let repeated = key.header("idempotency-key", "k");
    for reply in join_all((0..4).map(|_| app.chat(&repeated, "Hi"))).await {
        reply.refused(402, "spend_cap_reached");
    }
    assert_eq!(
        notices(&app).await,
        [
            "Key \"Test key\" has reached 100% of its cap of 4 credits. It has spent 3, and the rest does not cover a call."
        ]
    );
    assert_eq!(app.database().count("idempotency_keys").await, 0, "only the notice is committed");
}

#[tokio::test]
async fn a_refunded_call_announces_nothing_for_a_key_or_for_the_plan() {
    let app = TestApp::start().await;
    let provider = app.with_provider("http", [failure(400, "No.").set_delay(SLOW), service_reply("Hello.")]).await;
    app.owner.patch("/v1/subscriptions", json!({ "monthlyCredits": 1 })).await.ok();
    let key = capped_key(&app, 1).await;
    let refunded = provider.in_flight(app.chat(&key, "Hi"), 1).await;
    app.chat(&key, "Hi").await.has_status(402);
    refunded.await.has_status(502);
    assert_eq!(notices(&app).await, [""; 0]);
    app.chat(&key, "Hi").await.ok();
    app.chat(&key, "Hi").await.has_status(402);
    let announced = notices(&app).await;
    assert_eq!(announced.len(), 3, "{announced:?}");
    assert!(["80%", "100%", "allowance"].iter().all(|part| announced.concat().contains(part)), "{announced:?}");
}

#[tokio::test]
async fn a_refusal_of_an_expensive_call_does_not_silence_the_notices_for_real_spending() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([service_reply("Hello.")]).await;
    let integration = app.run_on(&provider, json!({ "type": "http", "creditsPerCall": 100 })).await;
    let key = capped_key(&app, 5).await;
    for _ in 0..2 {
        app.chat(&key, "Hi").await.has_status(402);
    }
    assert_eq!(notices(&app).await.len(), 1);
    app.owner.patch(&integration, json!({ "creditsPerCall": 5 })).await.ok();
    app.chat(&key, "Hi").await.ok();
    assert_eq!(notices(&app).await.len(), 3);
}
