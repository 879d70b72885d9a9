use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_run_on_an_agent_tool_is_one_call_and_is_never_repeated() {
    let (mut app, server) = (TestApp::start().await, FakeMcpServer::start().await);
    let agent_tool = json!({ "name": "refund", "argument": "order", "conversationArgument": "thread" });
    let id = app.connect_mcp(&server, json!({ "agentTool": agent_tool })).await;
    app.owner.patch(&app.agent_path, json!({ "integrationId": id })).await.ok();
    let key = app.agent_key(&["agent:trigger"]).await;
    let run = key.call("trigger_agent", json!({ "message": "Hello" })).await.tool_output();
    let expected = format!(r#"refund of {{"order":"Hello","thread":{}}} is done"#, run["conversationId"]);
    assert_eq!((&run["reply"], &run["creditsUsed"]), (&json!(expected), &json!(1)));
    assert_eq!(server.calls().await[0]["_meta"]["keyward/caller"]["keyId"], key.id);

    let mission = async |app: &TestApp, answer| {
        server.state.lock().fault = Some(("tools/call", answer));
        app.owner.post(&app.agent_subpath("chat"), json!({ "message": "Hi", "wait": false })).await.has_status(202)
    };
    let tool_error = rpc_answer(json!({ "isError": true, "content": [{ "type": "text", "text": "No credit" }] }));
    let invalid_params = ok(json!({ "jsonrpc": "2.0", "id": 0, "error": { "code": -32602, "message": "No quota" } }));
    for (answer, cause) in [
        (invalid_params, "tool failed: No quota"),
        (tool_error, "tool failed: No credit"),
        (failure(500, "Down"), "500: Down"),
        (failure(503, "Busy"), "503: Busy"),
    ] {
        let run = mission(&app, answer).await;
        app.finish_jobs().await;
        let run = app.run(&run).await;
        assert!(text(&run["errorMessage"]).contains(cause) && run["creditsUsed"] == 1, "{cause}: {run}");
    }
    server.state.lock().fault = Some(("tools/call", failure(503, "Busy").insert_header("retry-after", "1")));
    assert!(!app.chat(&key, "Hi").await.headers.contains_key("retry-after"));

    let run = mission(&app, rpc_answer(text_result("Late")).set_delay(SLOW)).await;
    server.wait_for_calls(7).await;
    app.crash_and_recover().await;
    assert_eq!((&app.run(&run).await["error"], server.calls().await.len()), (&json!("interrupted"), 7));
}

#[tokio::test]
async fn one_request_puts_an_existing_agent_behind_a_capped_key_or_creates_nothing() {
    let (app, server) = (TestApp::start().await, FakeMcpServer::start().await);
    let connect = async |fields: Value| {
        let mut body =
            json!({ "name": "Support", "url": server.http.url(), "secret": MCP_SECRET, "spendCapCredits": 1 });
        body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        app.owner.post("/v1/mcp_agents", body).await
    };
    let two_arguments = json!({ "name": "move", "inputSchema": { "properties": { "from": {}, "to": {} }, "required": ["from", "to"] } });
    let no_text = json!({ "name": "graph", "inputSchema": { "properties": { "messages": { "type": "array" } } } });
    server.state.lock().tools.extend([two_arguments, no_text, json!({ "name": "ping" })]);
    for (fields, status, cause) in [
        (json!({}), 400, "`tool` is required for this server. Its tools include"),
        (json!({ "tool": "lookup", "argument": "question" }), 400, "the tool's arguments are order"),
        (json!({ "tool": "lookup", "conversationArgument": "thread" }), 400, "`conversationArgument` names `thread`"),
        (json!({ "tool": "graph" }), 400, "`messages`, which does not take a string"),
        (json!({ "tool": "ping" }), 400, "has no argument"),
        (json!({ "tool": "move" }), 400, "Its arguments are from, to"),
        (json!({ "tool": "move", "argument": "to" }), 400, "also requires `from`"),
        (json!({ "url": "http://127.0.0.1:1/mcp" }), 502, "cannot be reached"),
    ] {
        connect(fields).await.refused(status, cause);
    }
    assert_eq!((app.database().count("integrations").await, app.database().count("agents").await), (0, 1));

    let with_history = connect(json!({ "tool": "move", "conversationArgument": "from" })).await.created();
    assert_eq!(with_history["agentTool"]["argument"], "to");

    server.state.lock().tools.truncate(1);
    let created = connect(json!({})).await.created();
    let key = app.bearer(&text(&created["key"])).at_endpoint(&format!("/v1/agents/{}/mcp", text(&created["agentId"])));
    let ask = async || key.call("trigger_agent", json!({ "message": "7" })).await;
    assert_eq!(ask().await.tool_output()["reply"], r#"lookup of {"order":"7"} is done"#);
    ask().await.tool_error("spend_cap_reached");

    let test = async || {
        app.owner.post(&format!("/v1/integrations/{}/test", text(&created["integrationId"])), json!({})).await.ok()
    };
    assert_eq!(test().await["ok"], true);
    server.state.lock().fault = Some(("tools/list", rpc_answer(json!({ "tools": [tool("other", true)] }))));
    assert!(text(&test().await["message"]).contains("which the server does not have"));
}

#[tokio::test]
async fn a_free_server_gets_a_price_with_its_agent_tool_unless_the_admin_sets_one() {
    let (app, server) = (TestApp::start().await, FakeMcpServer::start().await);
    let agent_tool = json!({ "name": "lookup", "argument": "order" });
    for (price, expected) in [(None, 1), (Some(0), 0)] {
        let path = format!("/v1/integrations/{}", app.connect_mcp(&server, json!({})).await);
        let changed = app.owner.patch(&path, json!({ "agentTool": agent_tool, "creditsPerCall": price })).await.ok();
        assert_eq!(changed["creditsPerCall"], expected);
    }
}
