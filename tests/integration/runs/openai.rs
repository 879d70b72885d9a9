use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_request_carries_the_key_the_configuration_and_the_tool_results() {
    let app = TestApp::start().await;
    let provider =
        app.with_provider("openai", [openai_call("get_agent_config", json!({})), openai_reply("Hello.")]).await;
    app.owner.patch(&app.agent_path, json!({ "instructions": "Sell hats.", "tone": "jolly" })).await.ok();
    app.chat(&app.owner, "Hi").await.ok();

    assert_eq!(provider.requests().await[1].headers["authorization"], format!("Bearer {SECRET}"));
    let body = &provider.bodies().await[1];
    let [system, user, assistant, tool] = &body["messages"].as_array().unwrap()[..] else { panic!("{body}") };
    assert!(
        system["role"] == "system"
            && ["Assistant", "Sell hats.", "jolly"].iter().all(|part| text(&system["content"]).contains(part))
    );
    assert_eq!(user, &json!({ "role": "user", "content": "Hi" }));
    assert_eq!(
        assistant["tool_calls"],
        json!([{ "id": "call_1", "type": "function", "function": { "name": "get_agent_config", "arguments": "{}" } }])
    );
    assert!(
        tool["role"] == "tool" && tool["tool_call_id"] == "call_1" && text(&tool["content"]).contains("Sell hats.")
    );
}

#[tokio::test]
async fn the_url_may_be_the_host_the_base_or_the_endpoint() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([openai_reply("Hello.")]).await;
    let cases = [
        ("", "/v1"),
        ("/v1/", "/v1"),
        ("/v1/chat/completions", "/v1"),
        ("/api/v1", "/api/v1"),
        ("/v1beta/openai", "/v1beta/openai"),
    ];
    for (typed, base) in cases {
        app.connect(json!({ "type": "openai", "url": format!(" {}{typed} ", provider.url()), "model": "m" })).await;
        app.chat(&app.owner, "Hi").await.ok();
        assert_eq!(provider.requests().await.last().unwrap().url.path(), format!("{base}/chat/completions"));
    }
}

#[tokio::test]
async fn nonstandard_tool_calls_from_compatible_servers_are_handled() {
    let app = TestApp::start().await;
    let call = |arguments| json!({ "function": { "name": "get_agent_activity", "arguments": arguments } });
    let calls = [call(json!({ "limit": 1 })), call(json!("")), call(json!("{\"limit\":"))];
    let message =
        json!({ "role": "assistant", "content": "", "tool_calls": calls, "reasoning_details": [{ "data": "sealed" }] });
    let provider = app.with_provider("openai", [openai(message, "stop"), openai_reply("Hello.")]).await;
    app.chat(&app.owner, "Hi").await.ok();

    let messages = provider.bodies().await[1]["messages"].as_array().unwrap().clone();
    assert_eq!(messages[2]["reasoning_details"], json!([{ "data": "sealed" }]));
    let mut ids = std::collections::HashSet::new();
    for (index, expected) in ["agent.updated", "agent.created", "must be a JSON object"].into_iter().enumerate() {
        let (call, result) = (&messages[2]["tool_calls"][index], &messages[3 + index]);
        assert!(
            ids.insert(text(&call["id"]))
                && call["id"] == result["tool_call_id"]
                && text(&result["content"]).contains(expected),
            "{result}"
        );
        serde_json::from_str::<Value>(&text(&call["function"]["arguments"])).unwrap();
    }
}

#[tokio::test]
async fn a_cut_off_reply_is_marked_and_a_refusal_is_passed_on() {
    let app = TestApp::start().await;
    let replies = [
        openai(json!({ "content": "Once upon\0" }), "length"),
        openai(json!({ "content": null, "refusal": "I cannot." }), "stop"),
    ];
    let _provider = app.with_provider("openai", replies).await;
    for expected in [json!(["Once upon\u{fffd}", true]), json!(["I cannot.", false])] {
        let run = app.chat(&app.owner, "Hi").await.ok();
        assert_eq!(json!([run["reply"], run["replyCutOff"]]), expected);
    }
}

#[tokio::test]
async fn a_reply_without_text_is_an_error_that_keeps_its_cause() {
    let app = TestApp::start().await;
    let partial_call =
        json!({ "tool_calls": [{ "id": "c", "function": { "name": "get_agent_config", "arguments": "{\"" } }] });
    let cases = [
        (openai(json!({ "content": " " }), "stop"), "empty"),
        (openai(partial_call, "length"), "cut off before any text"),
        (openai(json!({ "content": null }), "content_filter"), "content_filter"),
        (ok(json!({ "error": { "code": 502, "message": "Upstream is down" } })), "Upstream is down"),
        (ok(json!({ "choices": [] })), "OpenAI-compatible"),
        (wiremock::ResponseTemplate::new(200).set_body_string("<html>"), "not JSON"),
    ];
    let _provider = app.with_provider("openai", cases.clone().map(|(reply, _)| reply)).await;
    for (_, cause) in cases {
        app.chat(&app.owner, "Hi").await.refused(502, cause);
    }
}
