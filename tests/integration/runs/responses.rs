use crate::support::providers::*;
use crate::support::*;

const NEEDS_RESPONSES: &str = "Function tools with reasoning_effort are not supported for gpt-6 in /v1/chat/completions. \
    To use function tools, use /v1/responses or set reasoning_effort to 'none'.";

async fn responses_only() -> FakeProvider {
    FakeProvider::responding(|request| match request.url.path() {
        "/v1/responses" => responses(json!([responses_message("Hello.")])),
        _ => failure(400, NEEDS_RESPONSES),
    })
    .await
}

#[tokio::test]
async fn auto_moves_to_responses_after_a_refusal_that_points_there_and_stays() {
    let app = TestApp::start().await;
    let provider = responses_only().await;
    app.run_on(&provider, json!({ "parameters": { "reasoning_effort": "low" } })).await;
    for _ in 0..2 {
        let run = app.chat(&app.owner, "Hello").await.ok();
        assert_eq!(json!([run["reply"], run["creditsUsed"]]), json!(["Hello.", 1]));
    }
    let paths: Vec<_> = provider.requests().await.iter().map(|request| request.url.path().to_owned()).collect();
    assert_eq!(paths, ["/v1/chat/completions", "/v1/responses", "/v1/responses"]);
    let body = provider.last_body().await;
    assert!(body["tools"][0]["name"].is_string() && body["reasoning"]["effort"] == "low", "{body}");
}

#[tokio::test]
async fn the_api_setting_or_the_url_chooses_the_api_without_a_refusal() {
    let app = TestApp::start().await;
    let provider = responses_only().await;
    for fields in [json!({ "api": "responses" }), json!({ "url": format!("{}/v1/responses", provider.url()) })] {
        app.run_on(&provider, fields).await;
        app.chat(&app.owner, "Hello").await.ok();
    }
    app.run_on(&provider, json!({ "api": "chat" })).await;
    app.chat(&app.owner, "Hello").await.refused(502, "use /v1/responses");
    assert_eq!(provider.calls().await, 3);
}

#[tokio::test]
async fn nothing_is_stored_at_the_provider_and_reasoning_items_go_back_within_the_run() {
    let app = TestApp::start().await;
    let reasoning = json!({ "type": "reasoning", "id": "rs_1", "summary": [{ "type": "summary_text", "text": "Secret" }], "encrypted_content": "c2VhbGVk" });
    let call = json!({ "type": "function_call", "call_id": "call_1", "name": "get_agent_config", "arguments": "{}" });
    let replies = [responses(json!([reasoning, call])), responses(json!([reasoning, responses_message("Hello.")]))];
    let provider = FakeProvider::answering(replies).await;
    app.run_on(&provider, json!({ "api": "responses", "maxOutputTokens": 500 })).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "Hello.");

    let body = provider.last_body().await;
    assert_eq!(
        json!([body["store"], body["include"], body["max_output_tokens"]]),
        json!([false, ["reasoning.encrypted_content"], 500])
    );
    let [_, echoed_reasoning, echoed_call, result] = &body["input"].as_array().unwrap()[..] else { panic!("{body}") };
    assert_eq!((echoed_reasoning, echoed_call), (&reasoning, &call));
    assert!(result["call_id"] == "call_1" && text(&result["output"]).contains("Assistant"), "{result}");
}
