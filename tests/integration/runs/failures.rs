use wiremock::ResponseTemplate;

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn rate_limits_and_overload_are_retried_and_paid_once() {
    let app = TestApp::start().await;
    let replies = [
        failure(429, "Slow down").insert_header("retry-after", "0"),
        failure(529, "Overloaded"),
        openai_reply("Hello."),
    ];
    let provider = app.with_provider("openai", replies).await;
    assert_eq!((app.chat(&app.owner, "Hi").await.ok()["creditsUsed"].clone(), provider.calls().await), (json!(1), 3));
}

#[tokio::test]
async fn a_long_retry_after_is_passed_on_instead_of_waited_out() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [failure(429, "Slow down").insert_header("retry-after", "90")]).await;
    let reply = app.chat(&app.owner, "Hi").await;
    reply.refused(502, "429: Slow down");
    assert_eq!((reply.header("retry-after"), provider.calls().await), ("90", 1));
}

#[tokio::test]
async fn a_credit_is_refunded_only_when_the_provider_certainly_did_no_work() {
    let app = TestApp::start().await;
    let no_quota = ResponseTemplate::new(429)
        .set_body_json(json!({ "error": { "type": "insufficient_quota", "message": "Pay up" } }));
    let cases = [
        (failure(400, "Bad model"), "Bad model", 1, 0),
        (no_quota, "Pay up", 1, 0),
        (failure(503, "Busy").insert_header("retry-after-ms", "1"), "Busy", 3, 0),
        (failure(500, "Oops"), "Oops", 1, 1),
        (ResponseTemplate::new(504).set_body_string("Gateway Timeout"), "Gateway Timeout", 1, 1),
        (ok(json!({ "answer": "wrong field" })), "no `reply`", 1, 1),
    ];
    for (reply, cause, calls, spent) in cases {
        let provider = app.with_provider("http", [reply]).await;
        let key = app
            .agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": 5, "spendCapPeriod": "day" }))
            .await;
        app.chat(&key, "Hi").await.refused(502, cause);
        assert_eq!(
            (provider.calls().await, app.metadata(&key).await["spentCredits"].clone()),
            (calls, json!(spent)),
            "{cause}"
        );
    }
    assert_eq!(app.database().count("charges WHERE state = 'reserved'").await, 0);
}

#[tokio::test]
async fn an_unreachable_provider_costs_nothing_and_its_run_reads_as_failed() {
    let app = TestApp::start().await;
    // Binds a port without listening, so connections are refused and no other test can take the port.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    app.connect(json!({ "type": "http", "url": format!("http://{}/?token=hidden", closed.local_addr().unwrap()) }))
        .await;
    let reply = app.chat(&app.owner, "Hi").await;
    reply.refused(502, "cannot be reached");
    assert!(!reply.text.contains("hidden"));
    let run_id = text(&app.owner.list("/v1/activity?type=run.failed").await[0]["runId"]);
    let run = app.owner.get(&app.agent_subpath(&format!("runs/{run_id}"))).await.ok();
    assert_eq!(
        json!([run["status"], run["error"], run["creditsUsed"], field(&run, "reply")]),
        json!(["failed", "provider_error", 0, null])
    );
}
