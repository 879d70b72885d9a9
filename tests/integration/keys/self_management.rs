use crate::support::*;

#[tokio::test]
async fn an_account_key_may_revoke_or_delete_itself_and_admins_are_told() {
    let app = TestApp::start().await;
    let (revoking, deleting) = (app.account_key(&["read:agents"]).await, app.account_key(&["read:agents"]).await);
    assert_eq!(revoking.post(&format!("{}/deactivate", revoking.path), json!({})).await.ok()["status"], "revoked");
    deleting.delete(&deleting.path).await.has_status(204);
    revoking.get("/v1/agents").await.refused(401, "revoked");
    deleting.get("/v1/agents").await.refused(401, "not known");
    let feed: Vec<_> = app
        .owner
        .list("/v1/notifications")
        .await
        .iter()
        .map(|notice| json!([notice["type"], notice["subjectId"]]))
        .collect();
    assert_eq!(feed, [json!(["key.revoked_itself", deleting.id]), json!(["key.revoked_itself", revoking.id])]);
}

#[tokio::test]
async fn a_key_cannot_edit_itself() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "spendCapCredits": 1 })).await;
    key.patch(&key.path, json!({ "spendCapCredits": null })).await.refused(403, "signed-in admin");
}

#[tokio::test]
async fn a_key_rotates_itself_only_with_its_current_secret_and_never_shortens_the_grace_window() {
    let app = TestApp::start().await;
    let old = app.account_key(&["read:agents"]).await;
    let rotate = format!("{}/rotate", old.path);
    old.post(&rotate, json!({ "graceSeconds": 86_399 })).await.refused(403, "graceSeconds");
    let new = app.key_from(old.post(&rotate, json!({})).await.ok());
    assert_eq!(app.owner.list("/v1/notifications").await[0]["type"], "key.rotated_itself");

    old.post(&rotate, json!({})).await.refused(403, "current secret");
    old.post(&format!("{}/deactivate", old.path), json!({})).await.refused(403, "current secret");
    old.delete(&old.path).await.refused(403, "current secret");
    new.post(&rotate, json!({})).await.refused(409, "grace period");
    old.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn an_agent_key_cannot_rotate_or_delete_itself() {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    key.post(&format!("{}/rotate", key.path), json!({})).await.refused(403, "forbidden");
    key.delete(&key.path).await.refused(403, "forbidden");
}

#[tokio::test]
async fn an_admin_can_rotate_the_system_key_but_not_revoke_delete_or_expire_it() {
    let app = TestApp::start().await;
    let mut system = app.owner.list("/v1/api_keys?keyType=account").await.remove(0);
    assert_eq!((&system["system"], &system["createdBy"]), (&json!(true), &json!("system")));
    system["key"] = app.init_output["accountKey"].clone();
    let system = app.key_from(system);

    system.post(&format!("{}/rotate", system.path), json!({})).await.refused(403, "signed-in admin");
    app.owner.post(&format!("{}/deactivate", system.path), json!({})).await.refused(409, "system key");
    app.owner.delete(&system.path).await.refused(409, "system key");
    app.owner.patch(&system.path, json!({ "expiresAt": "2999-01-01" })).await.refused(409, "system key");
    app.key_from(app.owner.post(&format!("{}/rotate", system.path), json!({})).await.ok()).get("/v1/agents").await.ok();
}
