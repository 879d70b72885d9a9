use crate::support::providers::*;
use crate::support::*;

fn text_block(text: &str) -> Value {
    json!({ "type": "text", "text": text })
}

#[tokio::test]
async fn thinking_blocks_are_sent_back_unchanged_and_tool_results_share_one_user_turn() {
    let app = TestApp::start().await;
    let thinking = json!({ "type": "thinking", "thinking": "Hm.", "signature": "c2ln" });
    let uses = ["get_agent_config", "unknown"]
        .map(|name| json!({ "type": "tool_use", "id": format!("toolu_{name}"), "name": name, "input": {} }));
    let replies = [
        anthropic(json!([thinking, text_block(""), uses[0], uses[1]]), "tool_use"),
        anthropic(json!([text_block("Hel"), text_block("lo.")]), "end_turn"),
    ];
    let provider = app.with_provider("anthropic", replies).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "Hello.");

    let (request, bodies) = (&provider.requests().await[1], provider.bodies().await);
    assert_eq!((request.url.path(), request.headers["x-api-key"].to_str().unwrap()), ("/v1/messages", SECRET));
    assert_eq!(request.headers["anthropic-version"], "2023-06-01");
    let body = &bodies[1];
    assert!(body["max_tokens"].is_u64() && body["tools"][0]["input_schema"]["type"] == "object");
    assert!(body["system"].to_string().contains("Assistant"), "{body}");
    assert_eq!((&body["system"], &body["tools"]), (&bodies[0]["system"], &bodies[0]["tools"]));
    assert_eq!(body["messages"][1], json!({ "role": "assistant", "content": [thinking, uses[0], uses[1]] }));
    let results: Vec<_> = body["messages"][2]["content"]
        .as_array()
        .unwrap()
        .iter()
        .map(|block| json!([block["type"], block["tool_use_id"], block["is_error"]]))
        .collect();
    assert_eq!(
        json!(results),
        json!([["tool_result", "toolu_get_agent_config", false], ["tool_result", "toolu_unknown", true]])
    );
}

#[tokio::test]
async fn roles_alternate_even_after_a_run_that_failed() {
    let app = TestApp::start().await;
    let provider = app
        .with_provider(
            "anthropic",
            [anthropic(json!([]), "end_turn"), anthropic(json!([text_block("Hello.")]), "end_turn")],
        )
        .await;
    app.chat(&app.owner, "One").await.refused(502, "empty (it stopped with `end_turn`)");
    let conversation = app.owner.list("/v1/conversations?status=waiting").await[0]["id"].clone();
    app.owner.post(&app.agent_subpath("chat"), json!({ "message": "Two", "conversationId": conversation })).await.ok();
    assert_eq!(provider.bodies().await[1]["messages"], json!([{ "role": "user", "content": "One\n\nTwo" }]));
}

#[tokio::test]
async fn a_cut_off_reply_is_marked_and_its_partial_tool_call_is_not_run() {
    let app = TestApp::start().await;
    let partial_call = json!({ "type": "tool_use", "id": "toolu_1", "name": "get_agent_config", "input": {} });
    let provider = app
        .with_provider(
            "anthropic",
            [anthropic(json!([text_block("Let me"), partial_call]), "max_tokens"), anthropic(json!([]), "refusal")],
        )
        .await;
    let run = app.chat(&app.owner, "Hi").await.ok();
    assert_eq!((json!([run["reply"], run["replyCutOff"]]), provider.calls().await), (json!(["Let me", true]), 1));
    app.chat(&app.owner, "Hi").await.refused(502, "`refusal`");
}

#[tokio::test]
async fn the_prompt_is_marked_for_the_cache_and_cache_tokens_count_as_input() {
    let app = TestApp::start().await;
    let usage = json!({ "input_tokens": 10, "cache_read_input_tokens": 300, "cache_creation_input_tokens": 40, "output_tokens": 5 });
    let provider = FakeProvider::answering([ok(
        json!({ "content": [text_block("Hello.")], "stop_reason": "end_turn", "usage": usage }),
    )])
    .await;
    let prices = json!({
        "type": "anthropic", "creditsPerCall": 0, "creditsPerMillionInputTokens": 1_000_000, "creditsPerMillionOutputTokens": 5_000_000,
        "creditsPerMillionCachedTokens": 100_000, "creditsPerMillionCacheWriteTokens": 1_250_000,
    });
    app.run_on(&provider, prices).await;
    let run = app.chat(&app.owner, "Hi").await.ok();
    assert_eq!(run["usage"], json!({ "inputTokens": 350, "outputTokens": 5, "cachedTokens": 300 }));
    assert_eq!(run["creditsUsed"], 10 + 30 + 50 + 25);
    let (body, mark) = (provider.last_body().await, json!({ "type": "ephemeral" }));
    assert_eq!((&body["system"][0]["cache_control"], &body["cache_control"]), (&mark, &mark));
}
