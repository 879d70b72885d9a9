use crate::support::*;

#[tokio::test]
async fn without_scopes_a_key_gets_the_read_only_defaults() {
    let app = TestApp::start().await;
    assert_eq!(
        app.account_key_with(json!({})).await.created["scopes"],
        json!(["read:agents", "read:contacts", "read:account"])
    );
    assert_eq!(app.agent_key_with(json!({})).await.created["scopes"], json!(AGENT_SCOPES[..3]));
}

#[tokio::test]
async fn every_route_that_creates_or_edits_a_key_refuses_and_names_an_ungrantable_scope() {
    let app = TestApp::start().await;
    let (account_key, agent_key) = (app.account_key(&ACCOUNT_SCOPES).await, app.agent_key(&AGENT_SCOPES).await);
    let routes = [
        ("POST", "/v1/api_keys".to_owned(), vec!["agent:trigger"]),
        ("PATCH", account_key.path, vec!["agent:trigger"]),
        ("POST", app.agent_subpath("api-keys"), vec!["read:agents", "read:*", "*:agents"]),
        ("PATCH", agent_key.path, vec!["read:agents", "read:*", "*:agents"]),
    ];
    for (method, path, of_other_kind) in routes {
        let ungrantable =
            ["*", " * ", "write:billing", "WRITE:API_KEYS", "write:*", "*:contacts", "*:*", "agent:*", "read:agent"];
        for scope in ungrantable.into_iter().chain(of_other_kind) {
            app.owner
                .send(method, &path, json!({ "name": "k", "scopes": [scope] }))
                .await
                .refused(400, &format!("`{}`", scope.trim()));
        }
        app.owner.send(method, &path, json!({ "name": "k", "scopes": [] })).await.refused(400, "empty");
    }
}

#[tokio::test]
async fn scopes_are_trimmed_lowercased_and_deduplicated() {
    let app = TestApp::start().await;
    assert_eq!(
        app.account_key(&[" Read:Agents", "read:agents", "READ:*"]).await.created["scopes"],
        json!(["read:agents", "read:*"])
    );
}

#[tokio::test]
async fn scopes_can_be_narrowed_and_never_widened() {
    let app = TestApp::start().await;
    let key = app.account_key(&["read:*", "write:agents", "trigger:agents"]).await;
    let edit = async |scopes: &[&str]| app.owner.patch(&key.path, json!({ "scopes": scopes })).await;
    edit(&["integrations:read"]).await.refused(400, "never widened");
    edit(&["*:agents"]).await.refused(400, "never widened");
    edit(&["read:agents", "read:messages"]).await.ok();
    edit(&["read:*"]).await.refused(400, "never widened");
    edit(&["read:agents", "write:agents"]).await.refused(400, "`write:agents`");
    assert_eq!(app.metadata(&key).await["scopes"], json!(["read:agents", "read:messages"]));
}

#[tokio::test]
async fn a_key_without_workspaces_is_valid_and_sees_no_agent() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let conversation = text(&app.chat(&app.owner, "Hi").await.ok()["conversationId"]);
    let key = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [] })).await;
    for list in ["/v1/agents", "/v1/conversations", "/v1/activity", "/v1/api_keys?keyType=agent"] {
        assert_eq!(key.list(list).await, Vec::<Value>::new(), "{list}");
    }
    key.get(&app.agent_path).await.refused(404, "agent");
    key.get(&format!("/v1/conversations/{conversation}")).await.refused(404, "conversation");
    key.post("/v1/agents", json!({ "name": "n" })).await.refused(404, "workspace");
    app.chat(&key, "Hi").await.refused(404, "agent");

    app.owner.patch(&key.path, json!({ "workspaceIds": [app.init_output["workspaceId"]] })).await.ok();
    assert_eq!(key.list("/v1/conversations").await.len(), 1);
}
