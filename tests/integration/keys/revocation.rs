use crate::support::*;

#[tokio::test]
async fn revocation_applies_to_open_connections_and_to_a_secret_in_its_grace_window() {
    let app = TestApp::start().await;
    let old = app.agent_key_with(json!({})).await;
    let new = app.key_from(app.owner.post(&format!("{}/rotate", old.path), json!({})).await.ok());
    for key in [&old, &new] {
        key.call("get_agent_config", json!({})).await.tool_output();
    }
    assert_eq!(app.owner.post(&format!("{}/deactivate", old.path), json!({})).await.ok()["status"], "revoked");
    for key in [&old, &new] {
        key.call("get_agent_config", json!({})).await.refused(401, "revoked");
    }
}

#[tokio::test]
async fn revoking_is_permanent() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({})).await;
    let deactivate = async || app.owner.post(&format!("{}/deactivate", key.path), json!({})).await.ok();
    assert_eq!(text(&deactivate().await["revokedAt"]), text(&deactivate().await["revokedAt"]));
    app.owner.post(&format!("{}/rotate", key.path), json!({})).await.refused(409, "revoked");
    app.owner.patch(&key.path, json!({ "name": "Back" })).await.refused(409, "revoked");
}

#[tokio::test]
async fn revoking_deleting_and_narrowing_on_one_node_apply_immediately_on_another() {
    let app = TestApp::start().await;
    let second_node = app.installation.serve(&[], &[]).await;
    for round in 0..30 {
        let key = app.account_key(&["read:agents", "read:activity"]).await;
        let elsewhere = key.at_node(&second_node);
        elsewhere.get("/v1/agents").await.ok();
        let (change, change_status, expected) = match round % 3 {
            0 => (app.owner.post(&format!("{}/deactivate", key.path), json!({})).await, 200, 401),
            1 => (app.owner.delete(&key.path).await, 204, 401),
            _ => (app.owner.patch(&key.path, json!({ "scopes": ["read:activity"] })).await, 200, 403),
        };
        change.has_status(change_status);
        elsewhere.get("/v1/agents").await.refused(expected, "");
    }
}

#[tokio::test]
async fn revocation_is_immediate_while_concurrent_requests_share_epoch_reads() {
    let app = TestApp::with(&[("KEYWARD_RATE_LIMIT_PER_MINUTE", "1000000")]).await;
    let busy = app.account_key_with(json!({})).await;
    let load = futures::future::join_all((0..8).map(|_| async {
        loop {
            busy.get(&app.agent_path).await.ok();
        }
    }));
    let revocations = async {
        for _ in 0..20 {
            let key = app.account_key_with(json!({})).await;
            key.get(&app.agent_path).await.ok();
            app.owner.delete(&key.path).await.has_status(204);
            key.get(&app.agent_path).await.refused(401, "");
        }
    };
    tokio::select! {
        () = revocations => {}
        _ = load => {}
    }
}

#[tokio::test]
async fn the_command_line_revokes_a_key_that_a_running_server_has_just_accepted() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({})).await;
    key.get(&app.agent_path).await.ok();
    app.installation.cli(&["keys", "revoke", &key.id]);
    key.get(&app.agent_path).await.refused(401, "revoked");
}

#[tokio::test]
async fn a_key_stops_when_it_expires_and_stays_expired() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "expiresAt": "2999-01-01" })).await;
    key.get("/v1/agents").await.ok();
    let soon = jiff::Timestamp::now().as_millisecond() + 300;
    app.database().execute(&format!("UPDATE api_keys SET expires_at = {soon} WHERE id = '{}'", key.id)).await;
    eventually("the key expired", async || key.get("/v1/agents").await.status == 401).await;
    key.get("/v1/agents").await.refused(401, "expired");
    assert_eq!(app.metadata(&key).await["status"], "expired");
    app.owner.patch(&key.path, json!({ "expiresAt": null })).await.refused(409, "expired");
}

#[tokio::test]
async fn a_revocation_survives_a_crash() {
    let mut app = TestApp::start().await;
    let key = app.account_key_with(json!({})).await;
    app.owner.post(&format!("{}/deactivate", key.path), json!({})).await.ok();
    app.restart(&[]).await;
    key.get("/v1/agents").await.refused(401, "revoked");
}
