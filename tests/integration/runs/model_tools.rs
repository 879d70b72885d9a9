use crate::support::providers::*;
use crate::support::*;

fn offered_tools(body: &Value) -> Vec<String> {
    body["tools"].as_array().into_iter().flatten().map(|tool| text(&tool["function"]["name"])).collect()
}

fn last_tool_result(body: &Value) -> Value {
    serde_json::from_str(&text(&body["messages"].as_array().unwrap().last().unwrap()["content"])).unwrap()
}

#[tokio::test]
async fn the_model_can_list_waiting_conversations_with_a_tool() {
    let app = TestApp::start().await;
    let replies = [
        failure(400, "No."),
        openai_reply("Done."),
        openai_call("get_agent_conversations", json!({ "status": "waiting" })),
        openai_reply("One is waiting."),
    ];
    let provider = app.with_provider("openai", replies).await;
    app.chat(&app.owner, "Where is my parcel?").await.has_status(502);
    app.chat(&app.owner, "Thanks").await.ok();

    let key = app.account_key(&["trigger:agents", "read:messages"]).await;
    let run = app.chat(&key, "What is waiting?").await.ok();
    assert_eq!((&run["reply"], &run["creditsUsed"]), (&json!("One is waiting."), &json!(2)));
    let waiting = last_tool_result(&provider.bodies().await[3]);
    assert_eq!(
        waiting["data"]
            .as_array()
            .unwrap()
            .iter()
            .map(|conversation| text(&conversation["preview"]))
            .collect::<Vec<_>>(),
        ["What is waiting?", "Where is my parcel?"]
    );
}

#[tokio::test]
async fn the_model_is_offered_only_the_read_tools_that_its_caller_could_use() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_reply("Hello.")]).await;
    let cases = [
        (app.agent_key(&["agent:trigger"]).await, vec![]),
        (
            app.agent_key(&AGENT_SCOPES[..5]).await,
            vec!["get_agent_config", "get_agent_conversations", "get_agent_activity"],
        ),
        (app.account_key(&["*:agents", "read:activity"]).await, vec!["get_agent_config", "get_agent_activity"]),
    ];
    for (key, expected) in cases {
        app.chat(&key, "Hi").await.ok();
        assert_eq!(offered_tools(provider.bodies().await.last().unwrap()), expected);
    }
}

#[tokio::test]
async fn a_tool_call_beyond_the_models_permissions_gets_an_error_and_changes_nothing() {
    let app = TestApp::start().await;
    let attempts = [
        openai_call("get_agent_conversations", json!({})),
        openai_call("update_agent_config", json!({ "tone": "hijacked" })),
        openai_call("list_agents", json!({})),
        openai_call("get_agent_config", json!({ "agentId": app.new_agent().await })),
        openai_reply("Sorry."),
    ];
    let provider = app.with_provider("openai", attempts).await;
    app.chat(&*app.account_key(&["*:agents"]).await, "Hi").await.ok();
    let errors: Vec<_> =
        provider.bodies().await[1..].iter().map(|body| text(&last_tool_result(body)["error"])).collect();
    assert_eq!(errors, ["not_found", "not_found", "not_found", "invalid_request"]);
    assert_eq!(app.owner.get(&app.agent_path).await.ok()["tone"], "");
}

#[tokio::test]
async fn a_model_that_never_answers_is_stopped_after_six_steps() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_call("get_agent_config", json!({}))]).await;
    app.chat(&app.owner, "Hi").await.refused(502, "after 6 steps");
    let bodies = provider.bodies().await;
    assert_eq!(
        bodies.iter().map(|body| body.get("tools").is_some()).collect::<Vec<_>>(),
        [true, true, true, true, true, false]
    );
}

#[tokio::test]
async fn a_model_that_calls_any_tool_that_it_is_offered_answers_in_the_last_step() {
    let app = TestApp::start().await;
    let provider = FakeProvider::responding(|request| match body_of(request).get("tools") {
        Some(_) => openai_call("get_agent_config", json!({})),
        None => openai_reply("At last."),
    })
    .await;
    app.run_on(&provider, json!({})).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "At last.");
    let [question] = &turns(&provider.last_body().await)[..] else { panic!("tool calls need tools") };
    assert!(question.starts_with("Hi") && question.contains("Answer briefly"), "the results are lost: {question}");
}

#[tokio::test]
async fn text_beside_a_tool_call_is_the_answer_if_the_model_then_ends_empty() {
    let app = TestApp::start().await;
    let call = json!({ "id": "c", "function": { "name": "get_agent_config", "arguments": "{}" } });
    let beside = openai(json!({ "content": "It ships today.", "tool_calls": [call] }), "tool_calls");
    let _provider =
        app.with_provider("openai", [beside.clone(), openai_reply(""), beside, openai_reply("Tomorrow.")]).await;
    for expected in ["It ships today.", "Tomorrow."] {
        assert_eq!(app.chat(&app.owner, "When?").await.ok()["reply"], expected);
    }
}

#[tokio::test]
async fn text_that_may_not_be_the_answer_is_kept_but_marked_as_cut_off() {
    let app = TestApp::start().await;
    let call = json!({ "id": "c", "function": { "name": "get_agent_config", "arguments": "{}" } });
    let mut commentary = responses_message("Let me check.");
    commentary["phase"] = json!("commentary");
    let item = json!({ "type": "function_call", "call_id": "c", "name": "get_agent_config", "arguments": "{}" });
    for (fields, replies) in [
        (json!({}), vec![openai(json!({ "content": "Let me check.", "tool_calls": [call] }), "function_call")]),
        (json!({ "api": "responses" }), vec![responses(json!([commentary, item])), responses(json!([]))]),
    ] {
        let provider = FakeProvider::answering(replies).await;
        app.run_on(&provider, fields).await;
        let run = app.chat(&app.owner, "Hi").await.ok();
        assert!(run["reply"] == "Let me check." && run["replyCutOff"] == true && provider.calls().await > 1, "{run}");
    }
}
