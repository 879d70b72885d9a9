use insta::assert_snapshot;

use super::{ACCOUNT, redacted, scopes_of};
use crate::support::*;

async fn create(app: &TestApp, body: Value) -> (String, Client, Value) {
    let created = app.owner.post(ACCOUNT, body).await.created();
    (format!("{ACCOUNT}/{}", text(&created["metadata"]["id"])), app.bearer(&text(&created["spec"]["token"])), created)
}

fn full_key_body() -> Value {
    json!({
        "metadata": { "name": "CI", "externalId": "ci-1", "labels": { "env": "prod" } },
        "spec": { "description": "Deploys", "permissions": ["manage:agents", "read:contacts"] },
    })
}

#[tokio::test]
async fn each_reply_matches_the_account_api_format() {
    let app = TestApp::start().await;
    let (path, key, created) = create(&app, full_key_body()).await;
    assert_snapshot!("create", redacted(&created));
    assert!(key.list("/v1/agents").await.is_empty(), "a new key has no workspace");

    let workspace = text(&app.init_output["workspaceId"]);
    for _ in 0..2 {
        let granted = app.owner.post(&format!("{path}/workspaces"), json!({ "workspaceId": workspace })).await.ok();
        assert_eq!(granted["info"]["workspacesTotal"], 1);
        assert_eq!(granted, app.owner.get(&path).await.ok());
    }
    assert_eq!(key.list("/v1/agents").await.len(), 1);
    assert_snapshot!("read", redacted(&app.owner.get(&path).await.ok()));
    assert_snapshot!(
        "workspaces",
        redacted(&app.owner.get(&format!("{path}/workspaces?includeInfo=1&includeInfo=2")).await.ok())
    );
    assert_snapshot!("list", redacted(&app.owner.get(&format!("{ACCOUNT}?query=system")).await.ok()));
    for _ in 0..2 {
        app.owner.delete(&format!("{path}/workspaces/{workspace}")).await.has_status(204);
    }
    key.get(&app.agent_path).await.refused(404, "agent");

    assert_snapshot!("update", redacted(&app.owner.patch(&path, json!({ "metadata": { "name": "CD" } })).await.ok()));
    let rotated = app.owner.send("PUT", &format!("{path}/rotate"), Value::Null).await.ok();
    assert_snapshot!("rotate", redacted(&rotated));
    key.get("/v1/agents").await.has_status(401);
    app.bearer(&text(&rotated["spec"]["token"])).get("/v1/agents").await.ok();
    app.owner.delete(&path).await.has_status(204);
    app.owner.get(&path).await.refused(404, "key");
}

#[tokio::test]
async fn an_update_mask_changes_only_the_listed_fields_and_clears_those_missing_from_the_body() {
    let app = TestApp::start().await;
    let (path, key, created) = create(&app, full_key_body()).await;
    assert_eq!(
        app.owner.patch(&path, created.clone()).await.ok()["metadata"],
        created["metadata"],
        "sending a key back unchanged must change nothing"
    );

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
    let mut created_ids = Vec::new();
    for name in ["100% a", "100% b", "100 c"] {
        created_ids.push(text(&create(&app, json!({ "metadata": { "name": name } })).await.2["metadata"]["id"]));
    }
    let page = async |query: &str| {
        let page = app.owner.get(&format!("{ACCOUNT}?{query}")).await.ok();
        let ids: Vec<_> = page["items"].as_array().unwrap().iter().map(|key| text(&key["metadata"]["id"])).collect();
        (ids, page["pagination"]["nextCursor"].clone())
    };
    assert_eq!(page("query=100%25").await.0, [created_ids[1].clone(), created_ids[0].clone()]);
    assert_eq!(page(&format!("prefix={}", created_ids[2].to_lowercase())).await.0, created_ids[2..]);
    let (first, cursor) = page("query=100&sortOrder=ASC&limit=2&prefix=api").await;
    assert_eq!(first, created_ids[..2]);
    assert_eq!(
        page(&format!("query=100&sortOrder=asc&cursor={}", text(&cursor))).await,
        (created_ids[2..].to_vec(), Value::Null)
    );
    app.owner.get(&format!("{ACCOUNT}?sortOrder=up")).await.refused(400, "`sortOrder`");
}

#[tokio::test]
async fn removing_a_workspace_from_a_key_with_all_workspaces_keeps_the_others() {
    let app = TestApp::start().await;
    let (key, other) =
        (app.account_key_with(json!({})).await, app.create("/v1/workspaces", json!({ "name": "Other" })).await);
    let workspaces = format!("{ACCOUNT}/{}/workspaces", key.id);
    assert_eq!(app.owner.post(&workspaces, json!({ "workspaceId": other })).await.ok()["info"]["workspacesTotal"], 2);
    assert_eq!(field(&app.metadata(&key).await, "workspaceIds"), Value::Null);
    app.owner.delete(&format!("{workspaces}/{}", text(&app.init_output["workspaceId"]))).await.has_status(204);
    assert_eq!(app.metadata(&key).await["workspaceIds"], json!([other]));
    let foreign = app.other_organization().await.init_output["workspaceId"].clone();
    app.owner.post(&workspaces, json!({ "workspaceId": foreign })).await.refused(404, "workspace");
}

#[tokio::test]
async fn a_key_that_rotates_itself_keeps_its_grace_window() {
    let app = TestApp::start().await;
    let (path, key, _) = create(&app, full_key_body()).await;
    key.send("PUT", &format!("{path}/rotate"), Value::Null).await.ok();
    key.get("/v1/agents").await.ok();
}
