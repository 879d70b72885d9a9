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

#[tokio::test]
async fn an_error_inside_a_200_counts_as_its_own_status() {
    let app = TestApp::start().await;
    let limited = json!({ "error": { "code": 429, "message": "Slow down" } });
    let overloaded = json!({ "type": "error", "error": { "type": "overloaded_error", "message": "Overloaded" } });
    for first in [ok(limited.clone()), event_stream([limited.clone()]), event_stream([overloaded])] {
        let _provider = app.with_provider("openai", [first, openai_reply("Hello.")]).await;
        assert_eq!(app.chat(&app.owner, "Hi").await.ok()["creditsUsed"], 1);
    }
    let provider = app.with_provider("openai", [ok(limited).insert_header("retry-after", "0")]).await;
    let key = app.agent_key(&["agent:trigger"]).await;
    app.chat(&key, "Hi").await.refused(502, "429: Slow down");
    assert_eq!((provider.calls().await, &app.metadata(&key).await["spentCredits"]), (3, &json!(0)));
}

#[tokio::test]
async fn the_providers_word_on_whether_and_when_to_retry_is_followed() {
    let app = TestApp::start().await;
    let gemini = |delay: &str| {
        let info = json!({ "@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": delay });
        ResponseTemplate::new(429)
            .set_body_json(json!([{ "error": { "code": 429, "message": "Quota", "details": [info] } }]))
    };
    // Each case is the first reply, then the status, the number of calls and the `Retry-After` that it leads to.
    let cases = [
        (gemini("0.01s"), (200, 2, "")),
        (gemini("41.5s"), (502, 1, "42")),
        (failure(429, "No").insert_header("x-should-retry", "false"), (502, 1, "")),
        (failure(500, "Oops").insert_header("x-should-retry", "true"), (200, 2, "")),
        (failure(409, "Busy").insert_header("retry-after-ms", "5"), (200, 2, "")),
    ];
    for (first, expected) in cases {
        let provider = app.with_provider("openai", [first, openai_reply("Hello.")]).await;
        let reply = app.chat(&app.owner, "Hi").await;
        assert_eq!((reply.status, provider.calls().await, reply.header("retry-after")), expected, "{reply}");
    }
}

#[tokio::test]
async fn the_real_cause_is_shown_wherever_the_provider_puts_it() {
    let app = TestApp::start().await;
    let raw = json!({ "error": { "message": "The image is unreadable" } }).to_string();
    let routed = json!({ "error": { "code": 400, "message": "Provider returned error", "metadata": { "raw": raw } } });
    let details = json!({ "type": "refusal", "category": "cyber", "explanation": "This asks for malware." });
    for (kind, reply, cause) in [
        ("openai", ResponseTemplate::new(400).set_body_json(&routed), "The image is unreadable"),
        ("openai", ok(routed), "The image is unreadable"),
        (
            "anthropic",
            ok(json!({ "content": [], "stop_reason": "refusal", "stop_details": details })),
            "cyber: This asks for malware",
        ),
    ] {
        let _provider = app.with_provider(kind, [reply]).await;
        app.chat(&app.owner, "Hi").await.refused(502, cause);
    }
}

#[tokio::test]
async fn an_inbound_mail_is_answered_although_the_provider_fails_once() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    let cut_stream = event_stream([openai_chunk(json!({ "content": "It is" }), None)]);
    for (index, first) in [failure(500, "Oops"), failure(502, "Bad gateway"), cut_stream].into_iter().enumerate() {
        let provider = app.with_provider("openai", [first, openai_reply("It is on its way.")]).await;
        mailbox.receive("ann@example.com", "", "Where is it?").await;
        app.finish_jobs().await;
        assert!(mailbox.relay.mails()[index].contains("It is on its way."));
        assert_eq!(provider.calls().await, 2);
    }
}
