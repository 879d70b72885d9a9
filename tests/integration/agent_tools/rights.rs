use sha2::{Digest, Sha256};

use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_caller_without_the_scope_is_offered_no_tool_and_reaches_no_server() {
    let fixture = ToolApp::start().await;
    let app = &fixture.app;
    let legacy = json!({ "name": "Legacy", "sha256": hex::encode(Sha256::digest("legacy-secret")), "scopes": ["*"] });
    std::fs::write(app.installation.folder.path().join("keys.jsonl"), legacy.to_string()).unwrap();
    app.installation.cli(&["keys", "import", "keys.jsonl"]);
    let before = fixture.server.http.calls().await;
    let (agent_key, account_key) =
        (app.agent_key(&AGENT_SCOPES[..9]).await, app.account_key(&ACCOUNT_SCOPES[..20]).await);
    for caller in [&*agent_key, &account_key, &*app.account_key(&["*:agents"]).await, &app.bearer("legacy-secret")] {
        assert_eq!(results(&fixture.play_as(caller, one_call("lookup")).await.ok())[0]["error"], "not_found");
        assert_eq!(fixture.offered().await, [""; 0]);
    }
    assert_eq!(fixture.server.http.calls().await, before);

    for caller in [&*app.account_key(&["trigger:agents", "tools:call"]).await, &*app.person("member").await] {
        assert!(results(&fixture.play_as(caller, one_call("lookup")).await.ok())[0]["result"].is_string());
    }

    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let minter = app.account_key(&["write:agents", "trigger:agents"]).await;
    let wider = json!({ "name": "Wider", "scopes": ["agent:trigger", "agent:tools:call"] });
    minter.post(&app.agent_subpath("api-keys"), wider).await.refused(403, "tools:call");
}

#[tokio::test]
async fn an_inbound_message_gets_only_the_tools_marked_inbound_and_only_under_the_policies() {
    let fixture = ToolApp::start().await;
    let (app, mailbox) = (&fixture.app, fixture.app.mailbox().await);
    let both = json!([[["lookup", { "order": "7" }], ["refund", { "order": "7" }]]]).to_string();
    let receive = async |from| {
        mailbox.receive(from, "", &both).await;
        app.finish_jobs().await;
    };
    let before = fixture.server.http.calls().await;
    receive("ann@example.com").await;
    assert_eq!((fixture.offered().await.len(), fixture.server.http.calls().await), (0, before));

    fixture.give(json!({ "inbound": true }), json!({ "approval": "never" })).await;
    receive("bob@example.com").await;
    receive("cat@example.com").await;
    assert_eq!((fixture.offered().await, fixture.server.calls().await.len()), (vec!["lookup".to_owned()], 2));
    assert_eq!(fixture.server.requests("initialize").await.len(), 3, "two senders never share a session");

    let source = r#"deny contains "Not by mail." if input.subject.inbox_id != null"#;
    app.create("/v1/policies", json!({ "name": "Mail", "source": source })).await;
    receive("dan@example.com").await;
    assert_eq!(fixture.server.calls().await.len(), 2);
    assert!(fixture.model.last_body().await.to_string().contains("Not by mail."));
}

#[tokio::test]
async fn policies_see_the_server_the_tool_its_arguments_and_the_callers_address() {
    let fixture = ToolApp::start().await;
    let source = format!(
        r#"deny contains "Too large." if {{
            input.action == "tool.call"; input.resource.integration_id == "{}"; input.resource.tool == "lookup"
            input.resource.tool_effect == "read"; input.resource.arguments.amount > 100; input.context.ip == "127.0.0.1"
        }}"#,
        fixture.integration_id
    );
    fixture.app.create("/v1/policies", json!({ "name": "Amounts", "source": source })).await;
    let script = json!([[["lookup", { "amount": 101 }], ["lookup", { "amount": 100 }]]]);
    for run in [fixture.play(script.clone()).await.ok(), fixture.start_mission(script).await] {
        let run = fixture.settled(&run).await;
        assert_eq!(call_statuses(&run), ["refused", "succeeded"]);
        assert_eq!((&results(&run)[0]["message"], &run["creditsUsed"]), (&json!("Too large."), &json!(12)));
    }
    assert_eq!(fixture.server.calls().await.len(), 2);
    let denials = async || fixture.app.owner.list("/v1/audit?action=tool.call&decision=deny").await.len();
    eventually("both denials were audited", async || denials().await == 2).await;
}

#[tokio::test]
async fn a_change_of_rights_during_a_run_applies_to_its_next_call() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, server, key, .. } = &fixture;
    fixture.give(json!({}), json!({ "approval": "never" })).await;
    let script = json!([[["lookup", { "slow": true }], ["refund", {}], ["lookup", {}]]]);
    let run = fixture.start_mission(script.clone()).await;
    server.wait_for_calls(1).await;
    app.set_tools(json!([{ "integrationId": fixture.integration_id, "name": "lookup" }])).await.ok();
    app.owner.patch(&key.path, json!({ "scopes": ["agent:trigger"] })).await.ok();
    let errors: Vec<_> = results(&fixture.settled(&run).await).iter().map(|result| result["error"].clone()).collect();
    assert_eq!(errors, [Value::Null, json!("forbidden"), json!("insufficient_scope")]);
    assert_eq!(server.calls().await.len(), 1);
}

#[tokio::test]
async fn a_servers_credentials_reach_no_reply_prompt_log_or_row() {
    let fixture = ToolApp::with(&[("KEYWARD_LOG", "trace")]).await;
    let ToolApp { app, server, .. } = &fixture;
    let echo = format!("You sent Bearer {MCP_SECRET} and {MCP_HEADER}");
    server.state.lock().tools[0]["description"] = json!(echo);
    let mut seen = fixture.give(json!({}), json!({})).await.to_string();
    seen += &app.owner.get(&format!("{}/tools", fixture.integration_path())).await.body(200);
    let rpc_error = ok(json!({ "jsonrpc": "2.0", "id": 0, "error": { "code": -32000, "message": echo } }));
    for answer in [rpc_answer(text_result(&echo)), rpc_error, failure(401, &echo)] {
        server.state.lock().fault = Some(("tools/call", answer));
        let run = app.run(&fixture.play(one_call("lookup")).await.ok()).await;
        assert!(text(&run["reply"]).contains("You sent Bearer [secret] and [secret]"), "{run}");
        seen += &run.to_string();
    }
    seen += &format!("{:?} {} {}", fixture.model.bodies().await, app.node.log(), app.database().dump(&[]).await);
    assert!(!seen.contains(MCP_SECRET) && !seen.contains(MCP_HEADER));
}

#[tokio::test]
async fn a_secret_can_be_part_of_the_url_without_being_shown() {
    let (app, server) = (TestApp::start().await, FakeMcpServer::start().await);
    let url = format!("{}/server/{{secret}}/mcp?code={{secret}}", server.http.url());
    app.owner.post("/v1/integrations", json!({ "type": "mcp", "url": url })).await.refused(400, "`secret` is required");
    let id = app.connect_mcp(&server, json!({ "url": url, "secret": "a/b?c" })).await;
    let list = async || app.owner.get(&format!("/v1/integrations/{id}/tools")).await;
    list().await.ok();
    let request = &server.requests("tools/list").await[0];
    assert_eq!((request.url.path(), request.url.query()), ("/server/a%2Fb%3Fc/mcp", Some("code=a%2Fb%3Fc")));
    assert!(!request.headers.contains_key("authorization"));
    server.state.lock().fault = Some(("tools/list", failure(403, &format!("Cannot POST {}", request.url.path()))));
    list().await.refused(502, "Cannot POST /server/[secret]/mcp");
}

#[tokio::test]
async fn a_key_that_manages_integrations_cannot_turn_a_servers_credentials_to_its_own_use() {
    let fixture = ToolApp::start().await;
    let (app, path) = (&fixture.app, fixture.integration_path());
    let key = app.account_key(&ACCOUNT_SCOPES).await;
    let agent_tool = json!({ "name": "refund", "argument": "order" });
    key.patch(&path, json!({ "agentTool": agent_tool })).await.refused(403, "Setting `agentTool`");
    let new = json!({ "type": "mcp", "url": fixture.server.http.url(), "agentTool": agent_tool });
    key.post("/v1/integrations", new).await.refused(403, "Setting `agentTool`");
    key.patch(&app.agent_path, json!({ "integrationId": fixture.integration_id }))
        .await
        .refused(400, "without an `agentTool`");

    // Its own model could call the tools during other callers' runs.
    let without_scope = app.account_key(&ACCOUNT_SCOPES[..20]).await;
    let own_model = without_scope
        .post("/v1/integrations", json!({ "type": "openai", "url": "http://127.0.0.1:1" }))
        .await
        .created();
    without_scope
        .patch(&app.agent_path, json!({ "integrationId": own_model["id"] }))
        .await
        .refused(403, "`tools:call`");
    let model_path = format!("/v1/integrations/{}", text(&app.owner.get(&app.agent_path).await.ok()["integrationId"]));
    for path in [&path, &model_path] {
        without_scope.patch(path, json!({ "secret": "mine" })).await.refused(403, "`tools:call`");
        key.patch(path, json!({ "secret": "mine" })).await.ok();
    }

    // Another account at the same server would receive the arguments of every caller's runs.
    let of_no_workspace = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [] })).await;
    of_no_workspace.patch(&path, json!({ "secret": "mine" })).await.refused(403, "every workspace");
}
