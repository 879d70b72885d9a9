use crate::support::*;

async fn key_with_confirmation(app: &TestApp, mode: &str) -> Key {
    app.agent_key_with(json!({ "scopes": AGENT_SCOPES, "confirmation": mode })).await
}

async fn request_confirmation(key: &Key, tool: &str, arguments: &Value) -> Value {
    let result = key
        .rpc_2026("tools/call", json!({ "name": tool, "arguments": arguments }), json!({ "elicitation": {} }))
        .await
        .rpc_result();
    assert_eq!(result["resultType"], "input_required", "{result}");
    result
}

async fn answer(key: &Key, tool: &str, arguments: &Value, question: &Value, action: &str) -> Reply {
    answer_with(key, tool, arguments, question, json!({ "action": action, "content": { "confirm": true } })).await
}

async fn answer_with(key: &Key, tool: &str, arguments: &Value, question: &Value, result: Value) -> Reply {
    let responses = json!({ "confirm": result });
    let params = json!({ "name": tool, "arguments": arguments, "requestState": question["requestState"], "inputResponses": responses });
    key.rpc_2026("tools/call", params, json!({ "elicitation": { "form": {} } })).await
}

async fn tone(app: &TestApp) -> Value {
    app.owner.get(&app.agent_path).await.ok()["tone"].clone()
}

#[tokio::test]
async fn only_client_mode_tells_the_client_to_ask_and_only_for_destructive_tools() {
    let app = TestApp::start().await;
    for mode in ["client", "none", "server"] {
        let tools = key_with_confirmation(&app, mode).await.tools().await;
        assert!(tools.iter().any(|tool| tool["annotations"]["destructiveHint"] == true), "no tool is destructive");
        for tool in tools {
            let should_ask = mode == "client" && tool["annotations"]["destructiveHint"] == true;
            assert_eq!(
                tool["_meta"],
                if should_ask { json!({ "anthropic/requiresUserInteraction": true }) } else { Value::Null }
            );
        }
    }
    for mode in ["client", "none"] {
        assert_eq!(
            key_with_confirmation(&app, mode)
                .await
                .call("update_agent_config", json!({ "tone": mode }))
                .await
                .tool_output()["tone"],
            mode
        );
    }
}

#[tokio::test]
async fn the_server_shows_what_will_be_spent_and_acts_once_on_acceptance() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let (key, arguments) = (key_with_confirmation(&app, "server").await, json!({ "message": "Line one\nline two" }));
    let question = request_confirmation(&key, "trigger_agent", &arguments).await;
    insta::assert_snapshot!(text(&question["inputRequests"]["confirm"]["params"]["message"]), @r#"
    Send the agent a message? This runs the agent "Assistant" and spends 1 credit(s).

    message: "Line one\nline two"
    "#);
    assert_eq!(provider.calls().await, 0);

    let replies =
        futures::future::join_all((0..5).map(|_| answer(&key, "trigger_agent", &arguments, &question, "accept"))).await;
    let (served, refused): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.rpc_result()["isError"] == false);
    refused.iter().for_each(|reply| reply.tool_error("already used"));
    assert_eq!((served.len(), provider.calls().await), (1, 1));
}

#[tokio::test]
async fn any_answer_but_a_ticked_box_changes_nothing_and_consumes_the_confirmation() {
    let app = TestApp::start().await;
    let (key, arguments) = (key_with_confirmation(&app, "server").await, json!({ "tone": "rude" }));
    let answers = [
        (json!({ "action": "decline" }), "was declined"),
        (json!({ "action": "accept", "content": { "confirm": false } }), "was declined"),
        // A client can send each of these without asking anyone.
        (json!({ "action": "accept", "content": {} }), "without an answer"),
        (json!({ "action": "accept", "content": { "confirm": "true" } }), "without an answer"),
        (json!({ "action": "cancel" }), "without an answer"),
        (json!({ "action": "ACCEPTED", "content": { "confirm": true } }), "without an answer"),
    ];
    for (result, outcome) in answers {
        let question = request_confirmation(&key, "update_agent_config", &arguments).await;
        let form = &question["inputRequests"]["confirm"]["params"]["requestedSchema"];
        assert_eq!(
            (&form["required"], &form["properties"]["confirm"]["type"]),
            (&json!(["confirm"]), &json!("boolean"))
        );
        answer_with(&key, "update_agent_config", &arguments, &question, result).await.tool_error(outcome);
        answer(&key, "update_agent_config", &arguments, &question, "accept").await.tool_error("already used");
    }
    let unasked = json!({ "name": "update_agent_config", "arguments": arguments, "inputResponses": { "confirm": { "action": "accept" } } });
    assert_eq!(
        key.rpc_2026("tools/call", unasked, json!({ "elicitation": {} })).await.rpc_result()["resultType"],
        "input_required"
    );
    assert_eq!(tone(&app).await, "");
}

#[tokio::test]
async fn an_answer_is_bound_to_its_key_and_arguments_and_cannot_be_forged() {
    let app = TestApp::start().await;
    let (key, other_key) = (key_with_confirmation(&app, "server").await, key_with_confirmation(&app, "server").await);
    let (tool, arguments) = ("update_agent_config", json!({ "tone": "kind", "name": "Kim" }));
    let question = request_confirmation(&key, tool, &arguments).await;
    let forged = json!({ "requestState": format!("{}A", text(&question["requestState"])) });

    answer(&other_key, tool, &arguments, &question, "accept").await.tool_error("another key, tool or arguments");
    answer(&key, tool, &json!({ "tone": "rude", "name": "Kim" }), &question, "accept")
        .await
        .tool_error("another key, tool or arguments");
    answer(&key, tool, &arguments, &forged, "accept").await.rpc_error(200, -32602);
    assert_eq!(tone(&app).await, "");
    answer(&key, tool, &json!({ "name": "Kim", "tone": "kind" }), &question, "accept").await.tool_output();
    assert_eq!(tone(&app).await, "kind");
}

#[tokio::test]
async fn a_client_that_cannot_ask_is_refused_with_the_reason_and_can_still_read() {
    let app = TestApp::start().await;
    let key = key_with_confirmation(&app, "server").await;
    let params = json!({ "name": "update_agent_config", "arguments": { "tone": "rude" } });
    key.rpc_2026("tools/call", params.clone(), json!({})).await.rpc_error(400, -32021);
    key.rpc_2026("tools/call", params.clone(), json!({ "elicitation": { "url": {} } })).await.rpc_error(400, -32021);
    key.header("mcp-protocol-version", "2025-11-25").rpc("tools/call", params).await.tool_error("cannot ask");
    key.patch(&app.agent_path, json!({ "tone": "rude" })).await.refused(403, "confirmation_required");
    assert_eq!(key.call("get_agent_config", json!({})).await.tool_output()["tone"], "");
}
