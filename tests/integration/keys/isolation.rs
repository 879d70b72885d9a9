use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

const MADE_UP_AGENT: &str = "agent_01ARZ3NDEKTSV4RRFFQ69G5FAV";

#[tokio::test]
async fn every_documented_path_outside_its_agent_is_the_same_403_whether_or_not_it_exists() {
    let app = TestApp::start().await;
    let (key, other_agent) = (app.agent_key(&AGENT_SCOPES).await, app.new_agent().await);
    let document = app.anonymous().get("/openapi.json").await.ok();
    let documented = document["paths"].as_object().unwrap().keys().cloned();
    let self_service_paths = [
        "api-keys/self",
        "api-keys/self/revoke",
        "agent-signup/verify",
        "agent-signup/resend-verification",
        "agent-signup/status",
    ]
    .map(|rest| format!("/api/v1/{rest}"));
    let documented = non_empty(documented.filter(|path| !self_service_paths.contains(path)));
    let mut paths: Vec<String> = documented
        .into_iter()
        .chain(["/v1", "/v1/added-later", "/api/v1/anything", "/v1/agents/{agentId}/added-later"].map(String::from))
        .collect();
    paths.extend(["api-keys", "api-keys/", "api-keys/anything"].map(|rest| app.agent_subpath(rest)));

    let expected = text(&key.get("/v1/agents").await.has_status(403)["message"]);
    for path in paths {
        for (method, agent) in
            [("GET", MADE_UP_AGENT), ("POST", &other_agent), ("PATCH", MADE_UP_AGENT), ("DELETE", &other_agent)]
        {
            let reply = key.send(method, &path.replace("{agentId}", agent), Value::Null).await;
            assert_eq!(reply.has_status(403)["message"], expected, "{reply}");
        }
    }
    key.get(&app.agent_subpath("added-later")).await.refused(404, "no such route");
}

#[tokio::test]
async fn path_traversal_and_encoding_cannot_bypass_agent_isolation() {
    let app = TestApp::start().await;
    let (key, other_agent) = (app.agent_key(&AGENT_SCOPES).await, app.new_agent().await);
    let own = &app.agent_path;
    // Sent over a raw socket, because an HTTP library would normalize these paths.
    let paths = [
        format!("{own}/../{other_agent}"),
        format!("{own}/%2e%2e/{other_agent}"),
        format!("{own}//api-keys"),
        format!("{own}/api%2Dkeys"),
        format!("{own}X"),
        format!("/{own}"),
    ];
    for path in paths {
        let mut stream = tokio::net::TcpStream::connect(app.node.url.trim_start_matches("http://")).await.unwrap();
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {}\r\nConnection: close\r\n\r\n", key.secret);
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await.unwrap();
        assert!(reply.starts_with("HTTP/1.1 403"), "{path}: {reply}");
    }
}

#[tokio::test]
async fn another_agents_ids_and_cursors_find_nothing() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let integration = app.owner.get(&app.agent_path).await.ok()["integrationId"].clone();
    let other_agent = app.create("/v1/agents", json!({ "name": "Neighbour", "integrationId": integration })).await;
    let key = app.key_of_agent(&other_agent, json!({ "scopes": AGENT_SCOPES })).await;
    let own = key.call("trigger_agent", json!({ "message": "Mine" })).await.tool_output();
    app.chat(&app.owner, "Theirs").await.ok();
    let theirs = app.chat(&app.owner, "Theirs").await.ok();
    let conversation = text(&theirs["conversationId"]);
    let message = app.owner.get(&format!("/v1/conversations/{conversation}")).await.ok()["messages"][0]["id"].clone();

    key.call("get_agent_conversations", json!({ "conversationId": conversation })).await.tool_error("not_found");
    key.call("get_agent_conversations", json!({ "conversationId": own["conversationId"], "messageId": message }))
        .await
        .tool_error("not_found");
    key.call("trigger_agent", json!({ "message": "Hi", "conversationId": conversation })).await.tool_error("not_found");
    key.call("get_agent_config", json!({ "agentId": app.agent_id })).await.tool_error("`agentId` is not a known field");
    key.get(&format!("/v1/agents/{other_agent}/conversations/{conversation}")).await.refused(404, "conversation");
    key.get(&format!("/v1/agents/{other_agent}/runs/{}", text(&theirs["runId"]))).await.refused(404, "run");
    assert_eq!(key.get(&format!("/v1/agents/{other_agent}?agentId={}", app.agent_id)).await.ok()["id"], other_agent);
    for list in ["conversations", "activity"] {
        let cursor = app.owner.get(&app.agent_subpath(&format!("{list}?limit=1"))).await.ok()["nextCursor"].clone();
        assert_eq!(
            key.call(&format!("get_agent_{list}"), json!({ "cursor": text(&cursor) })).await.tool_output()["data"],
            json!([])
        );
    }
    assert_eq!(provider.calls().await, 3);
}
