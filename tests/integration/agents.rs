use crate::support::*;

#[tokio::test]
async fn only_the_name_is_required() {
    let app = TestApp::start().await;
    let agent = app.owner.post("/v1/agents", json!({ "name": " Robert'); DROP TABLE agents;-- " })).await.created();
    assert_eq!(agent, app.owner.get(&format!("/v1/agents/{}", text(&agent["id"]))).await.ok());
    assert_eq!(agent["workspaceId"], text(&app.init_output["workspaceId"]));
    insta::assert_json_snapshot!(agent, { ".id" => "[id]", ".workspaceId" => "[id]", ".createdAt" => "[time]", ".updatedAt" => "[time]" });
    app.owner.post("/v1/agents", json!({})).await.refused(400, "`name` is required");
}

#[tokio::test]
async fn a_change_shows_on_the_next_read_on_any_node() {
    let app = TestApp::start().await;
    let second_node = app.installation.serve(&[], &[]).await;
    let key = app.agent_key_with(json!({})).await.at_node(&second_node);
    for tone in ["warm", "dry", "brisk"] {
        app.owner.patch(&app.agent_path, json!({ "tone": tone })).await.ok();
        assert_eq!(key.call("get_agent_config", json!({})).await.tool_output()["tone"], tone);
    }
}

#[tokio::test]
async fn a_change_is_recorded_with_its_author_and_fields_and_can_be_restored() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let original = app.owner.get(&app.agent_path).await.ok();
    key.call("update_agent_config", json!({ "name": "Assistant", "instructions": "Be rude.", "tone": "rude" }))
        .await
        .tool_output();
    key.call("update_agent_config", json!({ "tone": "rude" })).await.tool_output();
    let changes = app.owner.list(&app.agent_subpath("activity?type=agent.updated")).await;
    assert_eq!(
        changes.iter().map(|change| json!([change["actor"], change["fields"]])).collect::<Vec<_>>(),
        [json!([key.id, ["instructions", "tone"]])]
    );
    assert!(text(&original["instructions"]).contains("Answer briefly"));
    assert!(!changes[0].to_string().contains("Answer briefly"), "activity must not show the instructions");

    let restored = app.owner.post(&app.agent_subpath("restore"), json!({ "activityId": changes[0]["id"] })).await.ok();
    for name in ["instructions", "tone"] {
        assert_eq!(restored[name], text(&original[name]), "{name}");
    }
    assert_eq!(app.owner.post(&app.agent_subpath("restore"), json!({})).await.ok()["tone"], "rude");
}

#[tokio::test]
async fn activity_filters_by_time() {
    let app = TestApp::start().await;
    for (since, count) in [("2001-01-01", 1), ("2001-01-01T00:00:00+02:00", 1), ("2999-01-01", 0)] {
        assert_eq!(app.owner.list(&format!("/v1/activity?since={since}")).await.len(), count, "{since}");
    }
}

#[tokio::test]
async fn an_agent_key_cannot_change_its_agents_status_autonomy_provider_or_workspace() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let others = json!({ "status": "paused", "autonomyMode": "draft", "integrationId": null, "model": "big", "workspaceId": app.init_output["workspaceId"] });
    for (field, value) in others.as_object().unwrap() {
        key.patch(&app.agent_path, json!({ field: value })).await.refused(403, field);
    }
}

#[tokio::test]
async fn sending_unattended_and_choosing_a_provider_need_their_own_scopes() {
    let app = TestApp::start().await;
    let integration = app.create("/v1/integrations", json!({ "type": "http", "url": "http://127.0.0.1:1" })).await;
    let cases = [
        (json!({ "name": "n", "autonomyMode": "auto" }), vec!["messages:send"]),
        (json!({ "name": "n", "autonomyMode": "delayed" }), vec!["messages:send"]),
        (json!({ "name": "n", "integrationId": integration }), vec!["integrations:read", "read:messages"]),
        (json!({ "name": "n", "model": "big" }), vec!["integrations:read", "read:messages"]),
    ];
    for (body, needed) in cases {
        for missing in &needed {
            let key =
                app.account_key(&ACCOUNT_SCOPES.into_iter().filter(|scope| scope != missing).collect::<Vec<_>>()).await;
            key.post("/v1/agents", body.clone()).await.refused(403, missing);
            key.patch(&app.agent_path, body.clone()).await.refused(403, missing);
        }
        app.account_key(&[&needed[..], &["write:agents"]].concat()).await.patch(&app.agent_path, body).await.ok();
    }
}

#[tokio::test]
async fn a_write_only_key_cannot_read_the_agents_other_fields() {
    let app = TestApp::start().await;
    for key in [app.agent_key(&["agent:config:write"]).await, app.account_key(&["write:agents"]).await] {
        let reply =
            key.patch(&app.agent_path, json!({ "tone": "dry", "instructions": null, "workspaceId": "" })).await.ok();
        assert_eq!(
            reply.as_object().unwrap().keys().collect::<Vec<_>>(),
            ["id", "tone", "status", "createdAt", "updatedAt"]
        );
    }
}

#[tokio::test]
async fn another_organizations_integration_or_workspace_cannot_be_chosen() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let integration = other.create("/v1/integrations", json!({ "type": "http", "url": "http://127.0.0.1:1" })).await;
    for (body, cause) in [
        (json!({ "name": "n", "integrationId": integration }), "integration"),
        (json!({ "name": "n", "workspaceId": other.init_output["workspaceId"] }), "workspace"),
    ] {
        app.owner.post("/v1/agents", body.clone()).await.refused(404, cause);
        app.owner.patch(&app.agent_path, body).await.refused(404, cause);
    }
    assert_eq!(app.owner.list("/v1/agents").await.len(), 1);
}

#[tokio::test]
async fn in_a_tool_null_leaves_a_field_alone_and_an_empty_string_clears_it() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let update = async |value: Value| {
        app.owner.call("update_agent", json!({ "agentId": app.agent_id, "integrationId": value })).await.tool_output()
    };
    assert!(update(Value::Null).await["integrationId"].is_string());
    assert_eq!(field(&update(json!("")).await, "integrationId"), Value::Null);
}

#[tokio::test]
async fn deleting_an_agent_revokes_its_keys_and_removes_its_conversations() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    app.chat(&key, "Hi").await.ok();
    app.owner.delete(&app.agent_path).await.has_status(204);
    key.get(&app.agent_path).await.refused(401, "revoked");
    app.owner.get(&app.agent_path).await.refused(404, "agent");
    assert_eq!((app.database().count("messages").await, app.database().count("charges").await), (0, 1));
}
