use std::time::Duration;

use crate::support::providers::*;
use crate::support::*;

async fn stream(app: &TestApp, client: &Client) -> Reply {
    client.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "stream": true })).await
}

/// Each event's name, followed by its text if it has any.
fn outline(reply: &Reply) -> Vec<String> {
    let names = reply.text.lines().filter_map(|line| line.strip_prefix("event: "));
    let describe =
        |(name, data): (&str, Value)| data["text"].as_str().map_or(name.to_owned(), |text| format!("{name} {text}"));
    names.zip(reply.events()).map(describe).collect()
}

fn chunks(pieces: &[&str]) -> Vec<Value> {
    pieces.iter().map(|piece| openai_chunk(json!({ "content": piece }), None)).collect()
}

#[tokio::test]
async fn each_wire_format_streams_its_text_and_then_the_run() {
    let app = TestApp::start().await;
    let chat_end = [
        openai_chunk(json!({}), Some("stop")),
        json!({ "choices": [], "usage": { "prompt_tokens": 9, "completion_tokens": 2 } }),
    ];
    let usage = json!({ "input_tokens": 9, "output_tokens": 2 });
    let responses_events = vec![
        json!({ "type": "response.output_text.delta", "delta": "Hel" }),
        json!({ "type": "response.output_text.delta", "delta": "lo." }),
        json!({ "type": "response.completed", "response": { "status": "completed", "output": [responses_message("Hello.")], "usage": usage } }),
    ];
    let anthropic_events = vec![
        json!({ "type": "message_start", "message": { "usage": { "input_tokens": 9, "output_tokens": 1 } } }),
        json!({ "type": "content_block_start", "index": 0, "content_block": { "type": "thinking", "thinking": "" } }),
        json!({ "type": "content_block_delta", "index": 0, "delta": { "type": "thinking_delta", "thinking": "Hm." } }),
        json!({ "type": "content_block_start", "index": 1, "content_block": { "type": "text", "text": "" } }),
        json!({ "type": "content_block_delta", "index": 1, "delta": { "type": "text_delta", "text": "Hel" } }),
        json!({ "type": "content_block_delta", "index": 1, "delta": { "type": "text_delta", "text": "lo." } }),
        json!({ "type": "message_delta", "delta": { "stop_reason": "end_turn" }, "usage": { "output_tokens": 2 } }),
    ];
    for (fields, events) in [
        (json!({}), [chunks(&["<think>Hm.</think>", "Hel", "lo."]), chat_end.into()].concat()),
        (json!({ "api": "responses" }), responses_events),
        (json!({ "type": "anthropic" }), anthropic_events),
    ] {
        let provider = FakeProvider::answering([event_stream(events)]).await;
        app.run_on(&provider, fields).await;
        let reply = stream(&app, &app.owner).await;
        assert_eq!(outline(&reply), ["text Hel", "text lo.", "run"]);
        let run = reply.events().pop().unwrap();
        assert_eq!((&run, &run["reply"]), (&app.run(&run).await, &json!("Hello.")));
        assert_eq!(run["usage"], json!({ "inputTokens": 9, "outputTokens": 2, "cachedTokens": 0 }));
        assert_eq!(provider.last_body().await["stream"], true);
    }
}

#[tokio::test]
async fn a_plain_reply_or_a_repeated_request_streams_as_one_text() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let client = app.owner.header("idempotency-key", "k");
    for _ in 0..2 {
        assert_eq!(outline(&stream(&app, &client).await), ["text Hello.", "run"]);
    }
    assert_eq!((app.chat(&client, "Hi").await.ok()["reply"].clone(), provider.calls().await), (json!("Hello."), 1));
}

#[tokio::test]
async fn text_that_came_before_a_tool_call_is_withdrawn() {
    let app = TestApp::start().await;
    let call =
        |function| openai_chunk(json!({ "tool_calls": [{ "index": 0, "id": "c", "function": function }] }), None);
    let first = [
        chunks(&["Let me look."]),
        vec![
            call(json!({ "name": "get_agent_activity", "arguments": "{\"lim" })),
            call(json!({ "arguments": "it\":1}" })),
        ],
        vec![openai_chunk(json!({}), Some("tool_calls"))],
    ];
    let provider = app.with_provider("openai", [event_stream(first.concat()), openai_reply("Found it.")]).await;
    assert_eq!(outline(&stream(&app, &app.owner).await), ["text Let me look.", "reset", "text Found it.", "run"]);
    assert_eq!(provider.last_body().await["messages"][2]["tool_calls"][0]["function"]["arguments"], "{\"limit\":1}");
}

#[tokio::test]
async fn an_error_is_an_http_status_before_the_first_text_and_an_event_after_it() {
    let app = TestApp::start().await;
    let _provider = app.with_provider("openai", [failure(400, "No."), event_stream(chunks(&["Hel"]))]).await;
    let penniless = app.agent_key_with(json!({ "preset": "customer", "spendCapCredits": 0 })).await;
    stream(&app, &penniless).await.refused(402, "spend_cap_reached");
    stream(&app, &app.owner).await.refused(502, "No.");
    let cut = stream(&app, &app.owner).await;
    assert_eq!(
        (outline(&cut), &cut.events()[1]["error"]),
        (vec!["text Hel".to_owned(), "error".to_owned()], &json!("provider_error"))
    );
    let mission = json!({ "message": "Hi", "stream": true, "wait": false });
    app.owner.post(&app.agent_subpath("chat"), mission).await.refused(400, "`stream`");
}

#[tokio::test]
async fn a_slow_run_keeps_an_event_stream_alive_and_leaves_a_plain_client_its_json() {
    let app = TestApp::start().await;
    let _provider = app.with_provider("http", [service_reply("Hello.").set_delay(Duration::from_secs(11))]).await;
    let key = app.agent_key(&["agent:trigger"]).await;
    let (sdk, script) = (key.header("accept", "application/json, text/event-stream"), key.header("accept", "*/*"));
    let (rest, mcp, plain) = tokio::join!(
        stream(&app, &key),
        sdk.call("trigger_agent", json!({ "message": "One" })),
        script.call("trigger_agent", json!({ "message": "Two" })),
    );
    assert!(rest.text.starts_with(':') && mcp.text.starts_with(':'), "{rest}\n{mcp}");
    assert_eq!(outline(&rest), ["text Hello.", "run"]);
    assert_eq!(mcp.events()[0]["result"]["structuredContent"]["reply"], "Hello.");
    assert_eq!(plain.tool_output()["reply"], "Hello.");
}
