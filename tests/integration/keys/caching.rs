//! A node drops a cached row when something that the row depends on changes, and only then.

use crate::support::*;

#[tokio::test]
async fn a_change_to_any_row_behind_a_keys_rights_applies_to_the_next_call() {
    let app = TestApp::start().await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let (workspace, elsewhere) =
        (text(&app.init_output["workspaceId"]), app.create("/v1/workspaces", json!({ "name": "Other" })).await);
    let (_provider, admin) = (app.with_working_agent().await, app.person("admin").await);
    let parent = app.account_key_with(json!({ "scopes": ["*:agents"], "workspaceIds": [workspace] })).await;
    let fields = json!({ "name": "Minted", "scopes": ["agent:trigger"] });
    let key = app.key_from(parent.post(&app.agent_subpath("api-keys"), fields).await.created());
    // Gives the two keys different owners.
    let first_owner = text(&parent.created["ownerId"]);
    let transfer = format!("UPDATE api_keys SET answerable_user_id = '{}' WHERE id = '{}'", admin.id, key.id);
    app.database().execute(&transfer).await;
    let policy = app.create("/v1/policies", json!({ "name": "No", "source": "deny := true", "enabled": false })).await;
    let integration = app.database().texts("SELECT id FROM integrations").await.remove(0);

    let (outside, inside) = (format!("'{elsewhere}'"), format!("'{workspace}'"));
    for (table, id, column, changed, original, status) in [
        ("api_keys", &key.id, "revoked_at", "1", "NULL", 401),
        ("api_keys", &parent.id, "revoked_at", "1", "NULL", 401),
        ("users", &admin.id, "role", "'viewer'", "'admin'", 403),
        ("users", &first_owner, "role", "'viewer'", "'owner'", 403),
        ("agents", &app.agent_id, "workspace_id", &outside, &inside, 403),
        ("agents", &app.agent_id, "status", "'paused'", "'active'", 409),
        ("policies", &policy, "enabled", "TRUE", "FALSE", 403),
        ("integrations", &integration, "kind", "'smtp'", "'http'", 409),
    ] {
        let set = |value| format!("UPDATE {table} SET {column} = {value} WHERE id = '{id}'");
        app.chat(&key, "Hi").await.ok();
        app.database().execute(&set(changed)).await;
        assert_eq!(app.chat(&key, "Hi").await.status, status, "{}", set(changed));
        app.database().execute(&set(original)).await;
    }
    app.chat(&key, "Hi").await.ok();
    app.database().execute("UPDATE organizations SET rate_limit_per_minute = 7").await;
    assert_eq!(app.chat(&key, "Hi").await.header("x-ratelimit-limit"), "7");
    for (table, id, status) in [("integrations", &integration, 409), ("api_keys", &parent.id, 401)] {
        app.database().execute(&format!("DELETE FROM {table} WHERE id = '{id}'")).await;
        assert_eq!(app.chat(&key, "Hi").await.status, status, "{table}");
    }
}

#[tokio::test]
async fn an_edit_leaves_other_rows_cached_but_a_change_that_is_missing_from_the_log_does_not() {
    let app = TestApp::start().await;
    let (key, other) = (app.agent_key(&["agent:config:read"]).await, app.new_agent().await);
    key.get(&app.agent_path).await.ok();
    // Changes the agent and hides that in the log, so that only a reload shows the change. PostgreSQL's triggers would
    // otherwise write the log at the commit.
    let run_triggers = if app.database().is_postgres() { "SET CONSTRAINTS ALL IMMEDIATE;" } else { "" };
    let hidden = format!(
        "{run_triggers} UPDATE agents SET tone = 'reloaded' WHERE id = '{}'; UPDATE epoch_changes SET subject = 'nothing'",
        app.agent_id
    );
    app.database().execute_and_hold(&hidden, async {}).await;
    app.owner.patch(&format!("/v1/agents/{other}"), json!({ "tone": "dry" })).await.ok();
    assert_ne!(key.get(&app.agent_path).await.ok()["tone"], "reloaded");

    app.database().execute("UPDATE instance SET epoch = epoch + 1").await;
    assert_eq!(key.get(&app.agent_path).await.ok()["tone"], "reloaded");
}
