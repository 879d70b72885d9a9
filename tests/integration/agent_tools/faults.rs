use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use wiremock::ResponseTemplate;

use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_server_that_misbehaves_gets_a_clear_error_and_no_second_call() {
    let fixture = ToolApp::with(&[("KEYWARD_PROVIDER_TIMEOUT_SECONDS", "3")]).await;
    let ToolApp { app, server, .. } = &fixture;
    fixture.give(json!({}), json!({ "approval": "never" })).await;
    let url = json!({ "url": format!("{}/mcp", server.http.url()), "secret": MCP_SECRET, "headers": {} });
    app.owner.patch(&fixture.integration_path(), url).await.ok();
    let elsewhere = FakeProvider::answering([ok(json!({}))]).await;
    let ping = json!({ "jsonrpc": "2.0", "id": 1, "method": "ping" });
    let faults = [
        (
            ResponseTemplate::new(307).insert_header("location", elsewhere.url()),
            "failed",
            "a redirect, which is not followed",
        ),
        (ResponseTemplate::new(307).insert_header("location", "/mcp/"), "failed", "which has a slash at the end"),
        (ok(json!({})).set_delay(Duration::from_secs(60)), "unknown", "did not answer within 3 s"),
        (rpc_answer(text_result(&"x".repeat(3 << 20))), "unknown", "larger than the limit of 2 MiB"),
        (event_stream([json!(vec![0; 60_000])]), "unknown", "more than the limit of 50000 values"),
        (event_stream(vec![ping; 101]), "unknown", "requests of its own"),
        (event_stream([]), "unknown", "before it answered"),
        (ResponseTemplate::new(200).set_body_string("<html>"), "unknown", "is not JSON"),
        (failure(503, "Busy"), "unknown", "answered 503: Busy"),
        (failure(400, "Bad order"), "failed", "answered 400: Bad order"),
    ];
    for (count, (answer, status, cause)) in (1..).zip(faults) {
        server.state.lock().fault = Some(("tools/call", answer));
        let run = app.run(&fixture.play(one_call("refund")).await.ok()).await;
        assert!(text(&results(&run)[0]["message"]).contains(cause), "no `{cause}` in {run}");
        let credits = if status == "unknown" { 12 } else { 2 };
        assert_eq!((call_statuses(&run), &run["creditsUsed"]), (vec![status.to_owned()], &json!(credits)), "{cause}");
        assert_eq!(server.calls().await.len(), count, "{cause}");
    }
    assert_eq!(elsewhere.calls().await, 0);

    // Not even the model can repeat a call whose outcome is unknown.
    server.state.lock().fault = Some(("tools/call", failure(502, "Lost")));
    let step = &one_call("refund")[0];
    assert_eq!(call_statuses(&app.run(&fixture.play(json!([step, step])).await.ok()).await), ["unknown", "refused"]);
}

#[tokio::test]
async fn a_list_of_tools_is_bounded() {
    let fixture = ToolApp::start().await;
    let many: Value = (0..1001).map(|number| json!({ "name": format!("t{number}"), "inputSchema": {} })).collect();
    for (page, cause) in [
        (json!({ "tools": many }), "limit of 1000 tools"),
        (json!({ "tools": [], "nextCursor": "again" }), "limit of 100 pages"),
        (
            json!({ "tools": [{ "name": "t", "description": "x".repeat(1 << 20) }], "nextCursor": "again" }),
            "limit of 2 MiB",
        ),
    ] {
        fixture.server.state.lock().fault = Some(("tools/list", rpc_answer(page)));
        fixture.app.owner.get(&format!("{}/tools", fixture.integration_path())).await.refused(502, cause);
    }
}

#[tokio::test]
async fn a_runs_calls_and_their_sizes_are_bounded() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, server, .. } = &fixture;
    server.state.lock().fault = Some(("tools/call", rpc_answer(text_result(&"x".repeat(200_000)))));
    let replies = [
        openai_call("lookup", json!({ "order": "7".repeat(140_000) })),
        openai_call("lookup", json!({})),
        openai_reply("Done."),
    ];
    let model = app.with_provider("openai", replies).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["toolCalls"][0]["result"], "x".repeat(2_000));
    let told = turns(&{
        let mut body = model.last_body().await;
        body["messages"].as_array_mut().unwrap().retain(|message| message["role"] != "assistant");
        body
    });
    assert!(told[1].contains("over the limit of 131072 bytes") && (131_000..132_000).contains(&told[2].len()));

    server.state.lock().fault = None;
    app.run_on(&fixture.model, json!({})).await;
    app.owner.patch(&app.agent_path, json!({ "maxSteps": 20 })).await.ok();
    app.owner.patch(&fixture.integration_path(), json!({ "creditsPerCall": 0 })).await.ok();
    let run = fixture.play(json!(vec![vec![json!(["lookup", {}]); 8]; 13])).await.ok();
    assert_eq!((server.calls().await.len(), &results(&run)[100]["error"]), (101, &json!("rate_limited")));
}

#[tokio::test]
async fn a_mission_resumes_after_its_calls_and_repeats_none() {
    let mut fixture = ToolApp::start().await;
    fixture.give(json!({}), json!({ "approval": "never" })).await;
    let run = fixture
        .start_mission(
            json!([[["refund", { "order": "1" }]], [["refund", { "slow": true }], ["refund", { "order": "3" }]]]),
        )
        .await;
    fixture.server.wait_for_calls(2).await;
    fixture.app.crash_and_recover().await;
    let run = fixture.app.run(&run).await;
    assert_eq!(call_statuses(&run), ["succeeded", "unknown", "succeeded"]);
    assert!(text(&results(&run)[1]["message"]).contains("may or may not"), "{run}");
    assert_eq!(
        (fixture.server.calls().await.len(), fixture.model.calls().await, &run["creditsUsed"]),
        (3, 3, &json!(33))
    );

    // The same holds if the model fails after the call, and that step is paid once.
    let has_failed = AtomicBool::new(false);
    let model = FakeProvider::responding(move |request| {
        let is_after_call = body_of(request)["messages"].to_string().contains("is done");
        if is_after_call && !has_failed.swap(true, Ordering::SeqCst) {
            failure(500, "Down")
        } else {
            follow_script(request)
        }
    })
    .await;
    fixture.app.run_on(&model, json!({})).await;
    let run = fixture.settled(&fixture.start_mission(one_call("refund")).await).await;
    assert_eq!((results(&run).len(), &run["creditsUsed"]), (1, &json!(12)));
    assert_eq!((fixture.server.calls().await.len(), model.calls().await), (4, 3));
    assert_eq!(fixture.app.database().count("run_checkpoints").await, 0);
}
