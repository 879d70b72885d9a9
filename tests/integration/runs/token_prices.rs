use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use futures::future::join_all;

use crate::support::providers::*;
use crate::support::*;

/// One credit for each input token, and two for each output token.
fn prices() -> Value {
    json!({ "creditsPerCall": 0, "creditsPerMillionInputTokens": 1_000_000, "creditsPerMillionOutputTokens": 2_000_000 })
}

fn hello(tokens: [i64; 3]) -> wiremock::ResponseTemplate {
    openai_usage(json!({ "content": "Hello." }), tokens)
}

async fn capped_key(app: &TestApp, credits: i64) -> Key {
    app.agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": credits })).await
}

#[tokio::test]
async fn a_call_costs_its_price_plus_its_tokens_rounded_up_and_every_report_shows_them() {
    let app = TestApp::start().await;
    let call = json!({ "tool_calls": [{ "id": "c", "function": { "name": "get_agent_config", "arguments": "{}" } }] });
    let provider = FakeProvider::answering([openai_usage(call, [1000, 10, 0]), hello([1500, 100, 1000])]).await;
    let fields = json!({
        "creditsPerCall": 2, "creditsPerMillionInputTokens": 3000, "creditsPerMillionOutputTokens": 15_000, "creditsPerMillionCachedTokens": 300,
    });
    app.run_on(&provider, fields).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let run = app.chat(&key, "Hi").await.ok();
    // The tokens cost 3.15 and 3.3 credits.
    let expected = json!([2 + 4 + 2 + 4, { "inputTokens": 2500, "outputTokens": 110, "cachedTokens": 1000 }]);
    assert_eq!(json!([run["creditsUsed"], run["usage"]]), expected);
    let (total, of_key) =
        (app.owner.get("/v1/usage").await.ok(), app.owner.get(&format!("{}/usage", key.path)).await.ok());
    assert_eq!(json!([total["totalCredits"], total["usage"]]), expected);
    assert_eq!(json!([of_key["creditsSpent"], of_key["usage"]]), expected);
    for row in ["byDay", "byAgent", "byKey"].map(|list| &total[list][0]) {
        assert_eq!(json!([row["credits"], row["usage"]]), expected);
    }
}

#[tokio::test]
async fn tokens_are_shown_without_a_price_and_an_http_agent_may_report_them() {
    let app = TestApp::start().await;
    let usage = json!({ "inputTokens": 30, "outputTokens": 4, "cachedTokens": 10 });
    let provider = FakeProvider::answering([ok(json!({ "reply": "Hello.", "usage": usage }))]).await;
    let path = app.run_on(&provider, json!({ "type": "http" })).await;
    for credits in [1, 38] {
        let run = app.chat(&app.owner, "Hi").await.ok();
        assert_eq!(json!([run["creditsUsed"], run["usage"]]), json!([credits, usage]));
        app.owner.patch(&path, prices()).await.ok();
    }
    assert_eq!(provider.last_body().await["maxOutputTokens"], 8192);
}

#[tokio::test]
async fn without_usage_the_whole_worst_case_stays_spent() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([openai_reply("Hello.")]).await;
    app.run_on(&provider, prices()).await;
    let run = app.chat(&*capped_key(&app, 100_000).await, &"你好".repeat(500)).await.ok();
    let request = &provider.requests().await[0];
    assert_eq!(body_of(request)["max_tokens"], 8192);
    assert_eq!(run["creditsUsed"], request.body.len() + 200 + 2 * 8192);
}

#[tokio::test]
async fn near_the_cap_the_output_limit_shrinks_to_a_floor_and_then_the_call_is_refused() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([hello([10, 10, 0])]).await;
    app.run_on(&provider, prices()).await;
    app.chat(&*capped_key(&app, 100_000).await, "Hi").await.ok();
    let input = provider.requests().await[0].body.len() as i64 + 200;
    for limit in [1000, 256] {
        app.chat(&*capped_key(&app, input + 2 * limit + 1).await, "Hi").await.ok();
        assert_eq!(provider.last_body().await["max_tokens"], limit);
    }
    app.chat(&*capped_key(&app, input + 2 * 256 - 1).await, "Hi").await.refused(402, "spend_cap_reached");
    assert_eq!(provider.calls().await, 3);
}

#[tokio::test]
async fn a_message_that_is_too_dear_is_refused_without_announcing_the_cap() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([hello([10, 10, 0])]).await;
    app.run_on(&provider, prices()).await;
    let key = capped_key(&app, 20_000).await;
    // The second is short enough as text, and too long once it is escaped as JSON.
    for message in ["x".repeat(95_000), "\u{1}".repeat(3900)] {
        app.chat(&key, &message).await.refused(402, "A shorter message");
    }
    assert_eq!(app.chat(&key, "Hi").await.ok()["creditsUsed"], 30);
    assert_eq!(app.owner.list("/v1/notifications").await, Vec::<Value>::new());
}

#[tokio::test]
async fn a_call_that_only_reservations_keep_out_gets_a_429_under_a_key_or_a_plan() {
    let app = TestApp::start().await;
    // With the cap of 20,000, the second call would fit with a lower output limit, but it would be cut off needlessly.
    for (cap, plan) in [(5000, Value::Null), (20_000, Value::Null), (100_000, json!(5000))] {
        let provider = FakeProvider::answering([hello([10, 10, 0]).set_delay(SLOW), hello([10, 10, 0])]).await;
        app.run_on(&provider, prices()).await;
        app.owner.patch("/v1/subscriptions", json!({ "monthlyCredits": plan })).await.ok();
        let key = capped_key(&app, cap).await;
        let first = provider.in_flight(app.chat(&key, "Hi"), 1).await;
        let refused = app.chat(&key, "Hi").await;
        refused.refused(429, "reserved");
        assert_eq!(refused.header("retry-after"), "1");
        first.await.ok();
        app.chat(&key, "Hi").await.ok();
        assert_eq!(app.metadata(&key).await["spentCredits"], 60);
    }
    assert_eq!(app.owner.list("/v1/notifications").await, Vec::<Value>::new());
}

#[tokio::test]
async fn racing_calls_on_two_nodes_are_never_billed_more_than_the_cap() {
    let app = TestApp::start().await;
    let billed = Arc::new(AtomicI64::new(0));
    let bill = billed.clone();
    // The worst provider that is still honest: a token for each byte, and every output token that it may use.
    let provider = FakeProvider::responding(move |request| {
        let (input, output) = (request.body.len() as i64, body_of(request)["max_tokens"].as_i64().unwrap());
        bill.fetch_add(input + 2 * output, Ordering::SeqCst);
        hello([input, output, 0])
    })
    .await;
    let path = app.run_on(&provider, prices()).await;
    app.owner.patch(&path, json!({ "maxOutputTokens": 1000 })).await.ok();
    let (key, second_node) = (capped_key(&app, 50_000).await, app.installation.serve(&[], &[]).await);
    let (clients, chat) = ([(*key).clone(), key.at_node(&second_node)], app.agent_subpath("chat"));
    let body = |index: usize| json!({ "message": "x".repeat(1 + index % 7 * 900), "wait": !index.is_multiple_of(5) });
    for reply in join_all((0..60).map(|index| clients[index % 2].post(&chat, body(index)))).await {
        assert!([200, 202, 402, 429].contains(&reply.status), "{reply}");
    }
    app.finish_jobs().await;
    while app.chat(&key, "Hi").await.status == 200 {}

    let billed = billed.load(Ordering::SeqCst);
    assert_eq!(app.metadata(&key).await["spentCredits"], billed);
    assert!((50_000 - 1500..=50_000).contains(&billed), "{billed}");
}

#[tokio::test]
async fn a_mission_pays_for_the_call_that_a_crash_cut_short_and_for_its_repeat() {
    let mut app = TestApp::start().await;
    let provider = FakeProvider::answering([hello([10, 10, 0]).set_delay(SLOW * 30), hello([10, 10, 0])]).await;
    app.run_on(&provider, prices()).await;
    let run =
        app.owner.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202);
    eventually("the provider was called", async || provider.calls().await == 1).await;
    app.crash_and_recover().await;
    assert_eq!(app.run(&run).await["creditsUsed"], run["creditsUsed"].as_i64().unwrap() + 30);
    assert_eq!(app.database().texts("SELECT state FROM charges").await, ["spent", "spent"]);
}

#[tokio::test]
async fn two_live_attempts_of_a_mission_each_pay_their_own_bill_and_only_the_later_one_goes_on() {
    let app = TestApp::start().await;
    let call = json!({ "tool_calls": [{ "id": "c", "function": { "name": "get_agent_config", "arguments": "{}" } }] });
    let replies = [openai_usage(call, [100, 1, 0]).set_delay(SLOW * 2), hello([10, 10, 0]).set_delay(SLOW * 2)];
    let provider = FakeProvider::answering(replies).await;
    app.run_on(&provider, prices()).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let run = key.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202);
    // Expires the lease while the first attempt is at the provider.
    eventually("a second attempt began", async || {
        if provider.calls().await == 1 {
            app.database().execute("UPDATE jobs SET run_at = 0 WHERE attempts = 1").await;
        }
        provider.calls().await == 2
    })
    .await;
    app.finish_jobs().await;
    let run = app.run(&run).await;
    assert_eq!(json!([run["reply"], run["creditsUsed"], provider.calls().await]), json!(["Hello.", 102 + 30, 2]));
    assert_eq!(app.metadata(&key).await["spentCredits"], 132);
}

#[tokio::test]
async fn a_mission_holds_no_credits_while_it_waits_for_another_attempt() {
    let app = TestApp::start().await;
    let provider =
        FakeProvider::answering([failure(429, "Later").insert_header("retry-after", "600"), hello([10, 10, 0])]).await;
    app.run_on(&provider, prices()).await;
    let key = capped_key(&app, 100_000).await;
    key.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202);
    eventually("the attempt ended", async || {
        app.database().count("jobs WHERE attempts = 1 AND NOT is_leased").await == 1
    })
    .await;
    assert_eq!(app.metadata(&key).await["spentCredits"], 0);
    app.finish_jobs().await;
    assert_eq!(app.metadata(&key).await["spentCredits"], 30);
}
