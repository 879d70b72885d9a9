use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_call_is_made_for_its_caller_and_is_charged_audited_and_listed() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, server, key, .. } = &fixture;
    let run = fixture.play(one_call("lookup")).await.ok();
    assert_eq!(results(&run), [json!({ "untrusted": true, "result": r#"lookup of {"order":"7"} is done"# })]);
    assert_eq!((&run["creditsUsed"], &app.metadata(key).await["spentCredits"]), (&json!(12), &json!(12)));

    let request = &server.requests("tools/call").await[0];
    let caller = &body_of(request)["params"]["_meta"]["keyward/caller"];
    assert_eq!(
        (&caller["keyId"], &caller["externalId"], &caller["runId"]),
        (&json!(key.id), &json!("customer-7"), &run["id"])
    );
    assert_eq!(request.headers["authorization"], format!("Bearer {MCP_SECRET}"));
    assert_eq!(request.headers["x-token"], MCP_HEADER);
    assert!(!format!("{:?} {}", request.headers, body_of(request)).contains(&key.secret));

    let row = &app.owner.list("/v1/audit?action=tool.call").await[0];
    let expected = [json!(key.id), json!("lookup"), json!(fixture.integration_id), json!("allow"), json!("run")];
    assert_eq!(["apiKeyId", "route", "resourceId", "decision", "transport"].map(|name| row[name].clone()), expected);

    let call = &app.run(&run).await["toolCalls"][0];
    let expected = [json!("lookup"), json!({ "order": "7" }), json!("succeeded"), json!(10), json!(true)];
    assert_eq!(["name", "arguments", "status", "creditsUsed", "untrusted"].map(|name| call[name].clone()), expected);
    let own_view = key.get(&app.agent_subpath(&format!("runs/{}", text(&run["id"])))).await.ok();
    assert!(run.get("toolCalls").is_none() && own_view.get("toolCalls").is_none(), "{run} {own_view}");
    assert_eq!(key.tool_names().await, ["trigger_agent"]);

    let capped =
        app.agent_key_with(json!({ "scopes": ["agent:trigger", "agent:tools:call"], "spendCapCredits": 10 })).await;
    fixture.play_as(&capped, one_call("lookup")).await.refused(402, "spend_cap_reached");
    assert_eq!((server.calls().await.len(), &app.metadata(&capped).await["spentCredits"]), (1, &json!(1)));
}

#[tokio::test]
async fn each_caller_reuses_its_own_session_and_a_restart_loses_no_call() {
    let fixture = ToolApp::start().await;
    let sessions = async || fixture.server.requests("initialize").await.len();
    for _ in 0..2 {
        fixture.play(one_call("lookup")).await.ok();
    }
    assert_eq!(sessions().await, 2, "one for the admin and one for the key");

    for status in [404, 400] {
        let state = fixture.server.state.clone();
        // The restart comes between the run's list and its call.
        let model = FakeProvider::responding(move |request| {
            (state.lock().session, state.lock().unknown_session_status) = (format!("after {status}"), status);
            follow_script(request)
        })
        .await;
        fixture.app.run_on(&model, json!({})).await;
        let run = fixture.play(one_call("lookup")).await.ok();
        assert_eq!(
            (call_statuses(&fixture.app.run(&run).await), &run["creditsUsed"]),
            (vec!["succeeded".to_owned()], &json!(12))
        );
    }
    assert_eq!(sessions().await, 4);
}

#[tokio::test]
async fn tools_with_shared_or_invalid_names_and_schemas_reach_the_right_server() {
    let fixture = ToolApp::start().await;
    let desk = FakeMcpServer::start().await;
    let odd = json!({ "name": "tickets/find by.id", "inputSchema": { "anyOf": [{ "properties": { "$ids": { "type": "array" } } }] } });
    desk.state.lock().tools =
        vec![tool("lookup", true), tool("get_run", true), odd, json!({ "description": "No name" })];
    let desk_id = fixture.app.connect_mcp(&desk, json!({ "name": "Help desk" })).await;
    let of_desk = ["lookup", "get_run", "tickets/find by.id"]
        .map(|name| json!({ "integrationId": desk_id, "name": name, "approval": "never" }));
    let of_shop = json!({ "integrationId": fixture.integration_id, "name": " lookup " });
    fixture.app.set_tools([of_shop].into_iter().chain(of_desk).collect()).await.ok();

    let step = json!([["Shop_lookup", { "order": "1" }], ["Help_desk_lookup", { "order": "2" }], ["tickets_find_by_id", { "_ids": [3] }]]);
    let run = fixture.play(json!([step])).await.ok();
    assert_eq!(run["creditsUsed"], 12, "a call to the second server is free by default");
    assert_eq!(fixture.offered().await, ["Shop_lookup", "Help_desk_lookup", "Help_desk_get_run", "tickets_find_by_id"]);
    let schema = json!({ "type": "object", "properties": { "_ids": { "type": "array", "items": {} } } });
    assert_eq!(fixture.model.last_body().await["tools"][3]["function"]["parameters"], schema);
    let sent = async |server: &FakeMcpServer| {
        server.calls().await.iter().map(|call| json!([call["name"], call["arguments"]])).collect::<Value>()
    };
    assert_eq!(sent(&fixture.server).await, json!([["lookup", { "order": "1" }]]));
    assert_eq!(sent(&desk).await, json!([["lookup", { "order": "2" }], ["tickets/find by.id", { "$ids": [3] }]]));
}

#[tokio::test]
async fn a_model_that_rejects_the_tools_fails_the_run_and_other_callers_keep_theirs() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, key, .. } = &fixture;
    let (rejection, reply) = (failure(400, "tools[0].function.parameters: unsupported type"), openai_reply("Hi."));
    let model = app.with_provider("openai", [rejection.clone(), rejection, reply]).await;
    app.chat(key, "Hi").await.refused(502, "unsupported type");

    // Keyward's own tools are optional. That they were dropped for one caller does not affect the next.
    app.chat(&*app.agent_key(&AGENT_SCOPES[..9]).await, "Hi").await.ok();
    app.chat(key, "Hi").await.ok();
    let had_tools: Vec<bool> = model.bodies().await.iter().map(|body| body["tools"].is_array()).collect();
    assert_eq!(had_tools, [true, true, false, true]);
}

#[tokio::test]
async fn an_agents_max_steps_limits_its_model_calls() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, model, .. } = &fixture;
    let eight_steps = Value::from(vec![one_call("lookup")[0].clone(); 8]);
    app.owner.patch(&app.agent_path, json!({ "maxSteps": 10 })).await.ok();
    assert_eq!(results(&fixture.play(eight_steps.clone()).await.ok()).len(), 8);

    app.owner.patch(&app.agent_path, json!({ "maxSteps": 2 })).await.ok();
    fixture.play(eight_steps).await.ok();
    assert_eq!((model.calls().await, fixture.offered().await.len()), (11, 0));

    app.owner.patch(&app.agent_path, json!({ "maxSteps": 51 })).await.refused(400, "at most 50");
    let editor = app.agent_key(&["agent:config:write"]).await;
    editor.patch(&app.agent_path, json!({ "maxSteps": 50 })).await.refused(403, "write:agents");
    assert_eq!(app.owner.post(&app.agent_subpath("restore"), json!({})).await.ok()["maxSteps"], 10);
}

#[tokio::test]
async fn a_server_that_has_only_the_2026_protocol_works() {
    let app = TestApp::start().await;
    let server = FakeProvider::responding(|request| match body_of(request)["method"].as_str().unwrap() {
        "server/discover" => rpc_answer(json!({ "resultType": "complete", "supportedVersions": ["2026-07-28"], "capabilities": { "tools": {} }, "ttlMs": 0, "cacheScope": "private" })),
        "tools/list" => {
            let region = json!({ "type": "string", "x-mcp-header": "Region" });
            rpc_answer(json!({ "tools": [{ "name": "ask", "inputSchema": { "type": "object", "properties": { "region": region } } }] }))
        }
        "tools/call" => rpc_answer(text_result(request.headers["mcp-param-region"].to_str().unwrap())),
        _ => failure(400, "Unsupported protocol version"),
    })
    .await;
    app.connect(json!({ "type": "mcp", "url": server.url(), "agentTool": { "name": "ask", "argument": "region" } }))
        .await;
    assert_eq!(app.chat(&app.owner, "eu").await.ok()["reply"], "eu");
}
