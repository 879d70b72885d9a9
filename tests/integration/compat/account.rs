use insta::assert_snapshot;

use super::{ACCOUNT, scopes_of, steady};
use crate::support::*;

async fn create(app: &TestApp, body: Value) -> (String, Client, Value) {
    let created = app.owner.post(ACCOUNT, body).await.created();
    (format!("{ACCOUNT}/{}", text(&created["metadata"]["id"])), app.bearer(&text(&created["spec"]["token"])), created)
}

fn described() -> Value {
    json!({
        "metadata": { "name": "CI", "externalId": "ci-1", "labels": { "env": "prod" } },
        "spec": { "description": "Deploys", "permissions": ["manage:agents", "read:contacts"] },
    })
}

#[tokio::test]
async fn each_request_answers_in_the_shape() {
    let app = TestApp::start().await;
    let (path, key, created) = create(&app, described()).await;
    assert_snapshot!("create", steady(&created));
    assert!(key.list("/v1/agents").await.is_empty(), "it starts with no workspace");

    let workspace = text(&app.founded["workspaceId"]);
    for _ in 0..2 {
        let granted = app.owner.post(&format!("{path}/workspaces"), json!({ "workspaceId": workspace })).await.ok();
        assert_eq!(granted["info"]["workspacesTotal"], 1);
        assert_eq!(granted, app.owner.get(&path).await.ok());
    }
    assert_eq!(key.list("/v1/agents").await.len(), 1);
    assert_snapshot!("read", steady(&app.owner.get(&path).await.ok()));
    assert_snapshot!(
        "workspaces",
        steady(&app.owner.get(&format!("{path}/workspaces?includeInfo=1&includeInfo=2")).await.ok())
    );
    assert_snapshot!("list", steady(&app.owner.get(&format!("{ACCOUNT}?query=system")).await.ok()));
    for _ in 0..2 {
        app.owner.delete(&format!("{path}/workspaces/{workspace}")).await.has_status(204);
    }
    key.get(&app.agent_path).await.refused(404, "agent");

    assert_snapshot!("update", steady(&app.owner.patch(&path, json!({ "metadata": { "name": "CD" } })).await.ok()));
    let rotated = app.owner.send("PUT", &format!("{path}/rotate"), Value::Null).await.ok();
    assert_snapshot!("rotate", steady(&rotated));
    key.get("/v1/agents").await.has_status(401);
    app.bearer(&text(&rotated["spec"]["token"])).get("/v1/agents").await.ok();
    app.owner.delete(&path).await.has_status(204);
    app.owner.get(&path).await.refused(404, "key");
}

#[tokio::test]
async fn a_mask_changes_only_what_it_names_and_clears_what_it_names_in_vain() {
    let app = TestApp::start().await;
    let (path, key, created) = create(&app, described()).await;
    assert_eq!(app.owner.patch(&path, created.clone()).await.ok()["metadata"], created["metadata"], "an echo");

    let body = json!({ "metadata": { "name": "Ignored" }, "spec": { "permissions": ["read:agents"] }, "updateMask": "spec.permissions, metadata.external_id" });
    let changed = app.owner.patch(&path, body).await.ok();
    assert_eq!(["name", "externalId"].map(|name| field(&changed["metadata"], name)), [json!("CI"), Value::Null]);
    assert_eq!(scopes_of(&key).await, json!(["read:agents"]));

    for (body, cause) in [
        (json!({ "updateMask": "spec.permission" }), "names `spec.permission`"),
        (json!({ "updateMask": "spec.permissions" }), "cannot be cleared"),
        (json!({ "spec": { "permissions": ["manage:agents"] } }), "`spec.permissions` holds `write:agents`"),
    ] {
        app.owner.patch(&path, body).await.refused(400, cause);
    }
}

#[tokio::test]
async fn the_list_filters_sorts_and_pages() {
    let app = TestApp::start().await;
    let mut made = Vec::new();
    for name in ["100% a", "100% b", "100 c"] {
        made.push(text(&create(&app, json!({ "metadata": { "name": name } })).await.2["metadata"]["id"]));
    }
    let page = async |query: &str| {
        let page = app.owner.get(&format!("{ACCOUNT}?{query}")).await.ok();
        let ids: Vec<_> = page["items"].as_array().unwrap().iter().map(|key| text(&key["metadata"]["id"])).collect();
        (ids, page["pagination"]["nextCursor"].clone())
    };
    assert_eq!(page("query=100%25").await.0, [made[1].clone(), made[0].clone()]);
    assert_eq!(page(&format!("prefix={}", made[2].to_lowercase())).await.0, made[2..]);
    let (first, cursor) = page("query=100&sortOrder=ASC&limit=2&prefix=api").await;
    assert_eq!(first, made[..2]);
    assert_eq!(
        page(&format!("query=100&sortOrder=asc&cursor={}", text(&cursor))).await,
        (made[2..].to_vec(), Value::Null)
    );
    app.owner.get(&format!("{ACCOUNT}?sortOrder=up")).await.refused(400, "`sortOrder`");
}

#[tokio::test]
async fn taking_a_workspace_from_a_key_that_has_all_leaves_the_rest() {
    let app = TestApp::start().await;
    let (key, other) =
        (app.account_key_with(json!({})).await, app.create("/v1/workspaces", json!({ "name": "Other" })).await);
    let workspaces = format!("{ACCOUNT}/{}/workspaces", key.id);
    assert_eq!(app.owner.post(&workspaces, json!({ "workspaceId": other })).await.ok()["info"]["workspacesTotal"], 2);
    assert_eq!(field(&app.metadata(&key).await, "workspaceIds"), Value::Null);
    app.owner.delete(&format!("{workspaces}/{}", text(&app.founded["workspaceId"]))).await.has_status(204);
    assert_eq!(app.metadata(&key).await["workspaceIds"], json!([other]));
    let foreign = app.other_organization().await.founded["workspaceId"].clone();
    app.owner.post(&workspaces, json!({ "workspaceId": foreign })).await.refused(404, "workspace");
}

#[tokio::test]
async fn a_key_that_rotates_itself_keeps_its_grace_window() {
    let app = TestApp::start().await;
    let (path, key, _) = create(&app, described()).await;
    key.send("PUT", &format!("{path}/rotate"), Value::Null).await.ok();
    key.get("/v1/agents").await.ok();
}
