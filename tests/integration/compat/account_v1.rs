//! `/v1/account/api_keys` in the format of Cadenya's 1.8 SDK.

use insta::assert_snapshot;

use super::{ACCOUNT, as_v1_sdk, redacted};
use crate::support::*;

/// Returns the new key's path, a client that uses the key, and the reply.
async fn create(app: &TestApp, spec: Value) -> (String, Client, Value) {
    let created =
        as_v1_sdk(&app.owner).post(ACCOUNT, json!({ "metadata": { "name": "CI" }, "spec": spec })).await.created();
    (format!("{ACCOUNT}/{}", text(&created["metadata"]["id"])), app.bearer(&text(&created["spec"]["token"])), created)
}

fn only(workspaces: &[&str]) -> Value {
    let assignments: Vec<_> = workspaces.iter().map(|id| json!({ "workspaceId": id })).collect();
    json!({ "allWorkspaces": false, "workspaceAssignments": assignments })
}

fn all() -> Value {
    json!({ "allWorkspaces": true, "workspaceAssignments": [] })
}

fn access_of(key: &Value) -> Value {
    json!({ "allWorkspaces": key["spec"]["allWorkspaces"], "workspaceAssignments": key["spec"]["workspaceAssignments"] })
}

#[tokio::test]
async fn each_reply_matches_the_1_8_format() {
    let app = TestApp::start().await;
    let (sdk, workspace) = (as_v1_sdk(&app.owner), text(&app.init_output["workspaceId"]));
    let (path, key, created) = create(&app, only(&[&workspace])).await;
    assert_snapshot!("create", redacted(&created));
    key.get(&app.agent_path).await.ok();
    assert_snapshot!("list", redacted(&sdk.get(&format!("{ACCOUNT}?query=system&workspaceId={workspace}")).await.ok()));

    let changes = json!({ "metadata": { "name": "CD", "externalId": "cd-1", "labels": { "env": "prod" } }, "spec": { "description": "Deploys" } });
    let updated = sdk.patch(&path, changes).await.ok();
    assert_snapshot!("update", redacted(&updated));
    assert_eq!(sdk.get(&path).await.ok(), updated);
    assert_eq!(sdk.patch(&path, updated.clone()).await.ok(), updated, "sending a key back must change nothing");

    let rotated = sdk.post(&format!("{path}:rotate"), Value::Null).await.ok();
    key.get(&app.agent_path).await.has_status(401);
    app.bearer(&text(&rotated["spec"]["token"])).get(&app.agent_path).await.ok();
    sdk.delete(&path).await.has_status(204);
    assert_snapshot!("error", redacted(&sdk.get(&path).await.has_status(404)));
}

#[tokio::test]
async fn only_a_1_x_sdk_or_a_1_8_field_or_route_selects_the_1_8_format() {
    let app = TestApp::start().await;
    let (path, ..) = create(&app, all()).await;
    let default = app.owner.get(&path).await.body(200);
    assert!(default.contains("\"workspacesTotal\"") && !default.contains("\"state\""), "{default}");
    for agent in ["Cadenya/JS 0.84.0", "cadenya-migration/2.0", "curl/8.5.0"] {
        let client = app.owner.header("user-agent", agent);
        assert_eq!(client.get(&path).await.body(200), default, "{agent}");
        assert!(client.get(&format!("{path}0")).await.has_status(404).get("code").is_none(), "{agent}");
    }

    let replies = [
        app.owner.header("user-agent", "my-app/3 cadenya-typescript/1.9.0 (api 1.0)").get(&path).await.ok(),
        app.owner.post(ACCOUNT, json!({ "metadata": { "name": "k" }, "spec": all() })).await.created(),
        app.owner.patch(&path, json!({ "spec": all(), "updateMask": "spec.description" })).await.ok(),
        app.owner.post(&format!("{path}%3Arotate"), Value::Null).await.ok(),
    ];
    assert_eq!(replies.map(|key| field(&key, "state")), ["STATE_ENABLED"; 4]);
}

#[tokio::test]
async fn workspaces_are_added_and_removed_and_limit_the_key() {
    let app = TestApp::start().await;
    let (sdk, workspace) = (as_v1_sdk(&app.owner), text(&app.init_output["workspaceId"]));
    let (path, key, _) = create(&app, only(&[])).await;
    let change = async |method: &str| {
        access_of(&sdk.post(&format!("{path}:{method}"), json!({ "workspaceId": workspace })).await.ok())
    };
    key.get(&app.agent_path).await.has_status(404);
    assert_eq!(change("addWorkspace").await, only(&[&workspace]));
    key.get(&app.agent_path).await.ok();
    assert_eq!(change("removeWorkspace").await, only(&[]));
    key.get(&app.agent_path).await.has_status(404);

    let agent_key = app.agent_key_with(json!({})).await;
    assert_eq!(access_of(&sdk.get(&format!("{ACCOUNT}/{}", agent_key.id)).await.ok()), only(&[&workspace]));
}

#[tokio::test]
async fn an_update_changes_workspaces_only_as_its_mask_allows() {
    let app = TestApp::start().await;
    let first = text(&app.init_output["workspaceId"]);
    let second = app.create("/v1/workspaces", json!({ "name": "Second" })).await;
    let (first, second, both) = (only(&[&first]), only(&[&second]), "spec.all_workspaces,spec.workspace_assignments");
    // The key's access, the spec and the mask that are sent, and the access afterwards.
    let cases = [
        (&first, second.clone(), "", &second),
        (&first, all(), "", &all()),
        (&all(), second.clone(), "spec", &second),
        (&all(), second.clone(), "spec.workspaceAssignments", &second),
        (&first, all(), "spec.description", &first),
        (&first, only(&[]), "spec.allWorkspaces", &first),
        (&all(), second.clone(), "spec.allWorkspaces", &only(&[])),
        (&first, json!({}), both, &only(&[])),
        (&first, json!({ "description": "A 0.84 body" }), "*", &first),
        (&all(), json!({ "description": "A 0.84 body" }), "spec", &all()),
    ];
    for (before, spec, mask, after) in cases {
        let (path, ..) = create(&app, before.clone()).await;
        let body = json!({ "spec": spec, "updateMask": mask });
        assert_eq!(access_of(&as_v1_sdk(&app.owner).patch(&path, body.clone()).await.ok()), *after, "{body}");
    }
}

#[tokio::test]
async fn contradictory_or_unknown_workspaces_create_no_key() {
    let app = TestApp::start().await;
    let (sdk, own) = (as_v1_sdk(&app.owner), json!([{ "workspaceId": app.init_output["workspaceId"] }]));
    let foreign = text(&app.other_organization().await.init_output["workspaceId"]);
    let before = app.database().count("api_keys").await;
    for (spec, initial, status, cause) in [
        (json!({ "allWorkspaces": true, "workspaceAssignments": own }), Value::Null, 400, "would not limit the key"),
        (all(), json!([]), 400, "`initialWorkspaceIds` cannot be sent with"),
        (only(&[""]), Value::Null, 400, "`spec.workspaceAssignments[0].workspaceId` must not be empty"),
        (only(&[&foreign]), Value::Null, 404, "in `spec.workspaceAssignments`"),
        (only(&["production"]), Value::Null, 404, "`spec.workspaceAssignments[0]` matches nothing"),
    ] {
        let body = json!({ "metadata": { "name": "k" }, "spec": spec, "initialWorkspaceIds": initial });
        sdk.post(ACCOUNT, body).await.refused(status, cause);
    }
    assert_eq!(app.database().count("api_keys").await, before);
}

#[tokio::test]
async fn disable_revokes_and_enable_and_reveal_say_why_they_cannot_work() {
    let app = TestApp::start().await;
    let (path, key, _) = create(&app, all()).await;
    let call = async |method: &str| as_v1_sdk(&app.owner).post(&format!("{path}:{method}"), Value::Null).await;
    call("reveal").await.refused(409, "only its hash is stored. Rotate the key");
    call("enable").await.refused(409, "This key is active");
    key.get(&app.agent_path).await.ok();

    let disabled = call("disable").await.ok();
    assert_eq!([&disabled["state"], &disabled["info"]["status"]], ["STATE_DISABLED", "revoked"]);
    call("enable").await.refused(409, "revokes it permanently. This key is revoked. Create a new key");
    key.get(&app.agent_path).await.refused(401, "revoked");

    let refusals = "audit WHERE route LIKE '%:enable' AND reason = 'conflict'";
    eventually("both refusals are audited", async || app.database().count(refusals).await == 2).await;
}

#[tokio::test]
async fn a_key_can_rotate_and_disable_itself_which_revokes_the_keys_that_it_minted() {
    let app = TestApp::start().await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let parent = app.account_key(&ACCOUNT_SCOPES).await;
    let minted = app.key_from(parent.post(&app.agent_subpath("api-keys"), json!({ "name": "Minted" })).await.created());
    let path = format!("{ACCOUNT}/{}", parent.id.replace("key_", "apikey_"));
    let rotated = app.bearer(&text(&parent.post(&format!("{path}:rotate"), Value::Null).await.ok()["spec"]["token"]));
    parent.get(&app.agent_path).await.ok();
    assert_eq!(rotated.post(&format!("{path}:disable"), Value::Null).await.ok()["state"], "STATE_DISABLED");
    minted.get(&app.agent_path).await.refused(401, "revoked");
}

#[tokio::test]
async fn a_post_needs_a_known_custom_method() {
    let app = TestApp::start().await;
    let (path, key, _) = create(&app, all()).await;
    app.owner.post(&format!("{path}:revoke"), Value::Null).await.refused(404, "`:disable`");
    app.owner.delete(&format!("{path}:disable")).await.has_status(404);
    let bare = app.owner.post(&path, Value::Null).await;
    bare.refused(405, "Allow header");
    assert_eq!(bare.header("allow"), "GET,HEAD,PATCH,DELETE");
    key.get(&app.agent_path).await.ok();
}

#[tokio::test]
async fn an_error_has_an_rpc_code_even_before_routing() {
    let app = TestApp::start().await;
    let (path, key, _) = create(&app, all()).await;
    let (owner, key) = (as_v1_sdk(&app.owner), as_v1_sdk(&key));
    for (reply, code, reason) in [
        (owner.post(ACCOUNT, json!({})).await, 3, "INVALID_REQUEST"),
        (key.patch(&path, json!({})).await, 7, "FORBIDDEN"),
        (owner.post(&format!("{path}:enable"), Value::Null).await, 9, "CONFLICT"),
        (as_v1_sdk(&app.bearer("wrong")).get(&path).await, 16, "UNAUTHORIZED"),
    ] {
        let detail = &reply.json["details"][0];
        assert_eq!(json!([reply.json["code"], detail["reason"]]), json!([code, reason]), "{reply}");
        assert_eq!(detail["metadata"]["requestId"], reply.header("x-request-id"));
    }
}
