//! Keys behave the same in the native API and in every compatible format.

use super::{ACCOUNT, API};
use crate::support::*;

#[tokio::test]
async fn a_key_created_in_any_format_can_be_listed_used_and_deleted_in_every_format() {
    let app = TestApp::start().await;
    let reader = json!(["read:agents"]);
    let create_requests = [
        ("/v1/api_keys", json!({ "name": "k" }), "/id", "/key"),
        (
            ACCOUNT,
            json!({ "metadata": { "name": "k" }, "spec": { "permissions": reader }, "initialWorkspaceIds": [app.init_output["workspaceId"]] }),
            "/metadata/id",
            "/spec/token",
        ),
        (API, json!({ "name": "k" }), "/id", "/key"),
        (API, json!({ "label": "k" }), "/record/id", "/api_key"),
        (API, json!({ "label": "k", "scoped_identity_id": app.agent_id }), "/record/id", "/api_key"),
    ];
    for (path, body, id, secret) in create_requests {
        for (collection, prefix) in [("/v1/api_keys", "key_"), (ACCOUNT, "apikey_"), (API, "key_")] {
            let created = app.owner.post(path, body.clone()).await.created();
            let id = format!("{prefix}{}", text(created.pointer(id).unwrap()).split_once('_').unwrap().1);
            let secret = text(created.pointer(secret).unwrap());
            let listed = app.owner.get(collection).await.body(200);
            assert!(listed.contains(&format!("\"{id}\"")) && !listed.contains(&secret), "{listed}");
            app.bearer(&secret).get(&app.agent_path).await.ok();
            app.owner.delete(&format!("{collection}/{id}")).await.has_status(204);
            app.bearer(&secret).get(&app.agent_path).await.has_status(401);
        }
    }
}

#[tokio::test]
async fn no_format_or_misspelt_field_creates_a_key_with_extra_permissions() {
    let app = TestApp::start().await;
    let with_permissions =
        |permissions: Value| json!({ "metadata": { "name": "k" }, "spec": { "permissions": permissions } });
    let cases = [
        (ACCOUNT, with_permissions(json!(["*"])), "never be granted"),
        (ACCOUNT, with_permissions(json!(["manage:billing"])), "never be granted"),
        (ACCOUNT, with_permissions(json!(["MANAGE:api_keys"])), "never be granted"),
        (ACCOUNT, with_permissions(json!(["manage:*"])), "only wildcards"),
        (ACCOUNT, with_permissions(json!([])), "`spec.permissions` is empty"),
        (ACCOUNT, json!({ "metadata": { "name": "k" }, "spec": { "permission": [] } }), "The nearest is `permissions`"),
        (ACCOUNT, json!({ "metadata": {} }), "`metadata.name` is required"),
        (API, json!({ "name": "k", "role": "admin" }), "workload identity"),
        (API, json!({ "name": "k", "role": "owner" }), "above a member"),
        (API, json!({ "name": "k", "expiresAt": "2999-01-01" }), "`expiresAt` is not a known field"),
        (API, json!({ "name": "k", "expires_at": "2001-01-01" }), "`expires_at` is in the past"),
        (API, json!({ "name": "k", "allowed_ips": "" }), "allowed_ips"),
        (API, json!({ "name": "k", "scoped_identity_id": app.agent_id }), "only with `label`"),
        (API, json!({ "label": "k", "role": "viewer" }), "only with `name`"),
        (API, json!({ "label": "k", "scoped_identity": app.agent_id }), "not a known field"),
        (API, json!({ "label": "k", "scoped_identity_id": "" }), "must be an agent's id"),
        (&format!("{API}?scoped_identity_id={}", app.agent_id), json!({ "label": "k" }), "belongs in the JSON body"),
        (API, json!({ "label": "k", "name": "k" }), "either `name`"),
        (API, json!({}), "either `name`"),
    ];
    let (before, non_admin) = (app.database().count("api_keys").await, app.account_key(&ACCOUNT_SCOPES).await);
    for (path, body, cause) in cases {
        app.owner.post(path, body.clone()).await.refused(400, cause);
        non_admin.post(path, body).await.refused(403, "signed-in admin");
    }
    assert_eq!(app.database().count("api_keys").await, before + 1);
}

#[tokio::test]
async fn a_key_that_may_mint_makes_only_identity_keys_within_its_own_scopes() {
    let app = TestApp::start().await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let (parent, for_agent) =
        (app.account_key(&ACCOUNT_SCOPES).await, json!({ "label": "k", "scoped_identity_id": app.agent_id }));
    parent.post(API, json!({ "label": "k" })).await.refused(403, "signed-in admin");
    parent.post(API, json!({ "label": "k", "identity": "x" })).await.refused(400, "not a known field");
    app.account_key(&["*:agents"]).await.post(API, for_agent.clone()).await.refused(403, "read:messages");

    let minted = parent.post(API, for_agent).await.created();
    let parent_profile =
        &app.owner.get(&format!("{ACCOUNT}/{}", text(&minted["record"]["id"]))).await.ok()["info"]["createdBy"];
    assert_eq!(parent_profile["spec"]["type"], "PROFILE_TYPE_API_KEY");
    let minted = app.bearer(&text(&minted["api_key"]));
    app.owner.patch(&parent.path, json!({ "spendCapCredits": 7, "scopes": ["read:agents"] })).await.ok();
    let own = minted.get(&format!("{API}/self")).await.ok();
    assert_eq!([&own["remaining_credits"], &own["scopes"]], [&json!(7), &json!(["agent:config:read"])]);
    parent.post(&format!("{API}/self/revoke"), Value::Null).await.ok();
    minted.get(&app.agent_path).await.refused(401, "revoked");
}
