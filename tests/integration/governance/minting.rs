use crate::support::*;

async fn parent_key(app: &TestApp, mut fields: Value) -> Key {
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    fields.as_object_mut().unwrap().entry("scopes").or_insert(json!(["*:agents"]));
    app.account_key_with(fields).await
}

async fn mint(app: &TestApp, parent: &Client, mut fields: Value) -> Reply {
    fields["name"] = json!("Minted");
    parent.post(&app.agent_subpath("api-keys"), fields).await
}

#[tokio::test]
async fn minting_needs_the_setting_the_scope_and_the_workspace_and_makes_only_agent_keys() {
    let app = TestApp::start().await;
    mint(&app, &*app.account_key(&ACCOUNT_SCOPES).await, json!({})).await.refused(403, "allowKeyMinting");
    mint(&app, &*parent_key(&app, json!({ "scopes": ["read:*"] })).await, json!({})).await.refused(403, "write:agents");
    mint(&app, &*parent_key(&app, json!({ "workspaceIds": [] })).await, json!({})).await.refused(404, "agent");
    mint(&app, &*app.person("member").await, json!({})).await.refused(403, "role admin");

    let parent = parent_key(&app, json!({})).await;
    parent.post("/v1/api_keys", json!({ "name": "k" })).await.refused(403, "signed-in admin");
    mint(&app, &parent, json!({ "scopes": ["agent:conversations:read"] })).await.refused(403, "read:messages");
    let minted = app.key_from(mint(&app, &parent, json!({})).await.created());
    assert_eq!(
        (&minted.created["scopes"], &minted.created["mintedBy"]),
        (&json!(["agent:config:read"]), &json!(parent.id))
    );
    mint(&app, &minted, json!({})).await.refused(403, "forbidden");
}

#[tokio::test]
async fn a_minted_key_inherits_its_parents_limits_including_later_changes() {
    let app = TestApp::start().await;
    let parent = parent_key(&app, json!({ "expiresAt": "2998-01-01", "allowedIps": ["127.0.0.0/24"] })).await;
    mint(&app, &parent, json!({ "allowedIps": ["10.0.0.1"] })).await.refused(403, "allowedIps");
    let wide = json!({ "scopes": ["agent:config:read", "agent:config:write"], "expiresAt": "2999-01-01", "allowedIps": ["0.0.0.0/0"], "confirmation": "none" });
    let minted = app.key_from(mint(&app, &parent, wide).await.created());
    let limits = ["expiresAt", "allowedIps", "confirmation"].map(|field| minted.created[field].clone());
    assert_eq!(json!(limits), json!(["2998-01-01T00:00:00.000Z", ["127.0.0.0/24"], "client"]));

    let changes = [
        (json!({ "confirmation": "server" }), 403, "confirmation_required"),
        (json!({ "confirmation": null, "workspaceIds": [] }), 403, "insufficient_scope"),
        (json!({ "workspaceIds": null, "scopes": ["read:agents"] }), 403, "agent:config:write"),
        (json!({ "allowedIps": ["10.0.0.1"] }), 401, "IP address"),
    ];
    for (change, status, cause) in changes {
        app.owner.patch(&parent.path, change).await.ok();
        minted.patch(&app.agent_path, json!({ "tone": "dry" })).await.refused(status, cause);
    }
}

#[tokio::test]
async fn spending_by_minted_keys_counts_against_the_parents_cap() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let parent = parent_key(&app, json!({ "spendCapCredits": 5 })).await;
    let mut keys = Vec::new();
    for _ in 0..3 {
        keys.push(app.key_from(mint(&app, &parent, json!({ "scopes": ["agent:trigger"] })).await.created()));
    }
    futures::future::join_all((0..20).map(|index| app.chat(keys.get(index % 4).unwrap_or(&parent), "Hi"))).await;
    assert_eq!((provider.calls().await, &app.metadata(&parent).await["spentCredits"]), (5, &json!(5)));
    app.chat(&keys[0], "Hi").await.refused(402, "This key's parent key");
}

#[tokio::test]
async fn a_parent_can_delete_only_keys_it_minted_and_deleting_the_parent_revokes_them() {
    let app = TestApp::start().await;
    let (parent, unrelated_key) = (parent_key(&app, json!({})).await, app.agent_key_with(json!({})).await);
    let (first, second) = (
        app.key_from(mint(&app, &parent, json!({})).await.created()),
        app.key_from(mint(&app, &parent, json!({})).await.created()),
    );
    parent.delete(&unrelated_key.path).await.refused(403, "signed-in admin");
    parent.post(&format!("{}/rotate", first.path), json!({})).await.refused(403, "signed-in admin");
    parent.delete(&first.path).await.has_status(204);
    parent.delete(&format!("{}?keepMinted=true", parent.path)).await.refused(403, "keepMinted");
    parent.delete(&parent.path).await.has_status(204);
    second.get(&app.agent_path).await.refused(401, "revoked");
    assert_eq!(app.metadata(&second).await["status"], "revoked");
}

#[tokio::test]
async fn a_minted_key_kept_after_its_parent_is_revoked_retains_the_parents_limits() {
    let app = TestApp::start().await;
    let parent = parent_key(&app, json!({})).await;
    let minted =
        app.key_from(mint(&app, &parent, json!({ "scopes": ["agent:config:read", "agent:trigger"] })).await.created());
    app.owner.patch(&parent.path, json!({ "scopes": ["read:agents"], "expiresAt": "2998-01-01" })).await.ok();
    app.owner.post(&format!("{}/deactivate?keepMinted=true", parent.path), Value::Null).await.ok();
    assert_eq!(minted.tool_names().await, ["get_agent_config"]);
    let kept = app.metadata(&minted).await;
    assert_eq!((kept.get("mintedBy"), &kept["expiresAt"]), (None, &json!("2998-01-01T00:00:00.000Z")));
}

#[tokio::test]
async fn a_parents_policies_and_rate_limit_apply_to_its_minted_keys() {
    let app = TestApp::start().await;
    let parent = parent_key(&app, json!({ "labels": { "team": "backend" }, "rateLimitPerMinute": 50 })).await;
    let minted = app.key_from(mint(&app, &parent, json!({})).await.created());
    let source = r#"deny contains "Not the backend." if input.subject.labels.team == "backend""#;
    let policy = app.create("/v1/policies", json!({ "name": "Test", "source": source })).await;
    minted.get(&app.agent_path).await.refused(403, "Not the backend.");

    app.owner.delete(&format!("/v1/policies/{policy}")).await.has_status(204);
    app.owner.patch(&parent.path, json!({ "rateLimitPerMinute": 5 })).await.ok();
    app.owner.delete(&format!("{}?keepMinted=true", parent.path)).await.has_status(204);
    assert_eq!(minted.get(&app.agent_path).await.header("x-ratelimit-limit"), "5");
}

#[tokio::test]
async fn minted_keys_share_their_parents_own_rate_limit_but_not_the_plans() {
    let app = TestApp::start().await;
    app.owner.patch("/v1/subscriptions", json!({ "rateLimitPerMinute": 6 })).await.ok();
    for (fields, passing) in [(json!({ "rateLimitPerMinute": 5 }), 1), (json!({}), 20)] {
        let parent = parent_key(&app, fields).await;
        let mut minted = Vec::new();
        for _ in 0..4 {
            minted.push(app.key_from(mint(&app, &parent, json!({})).await.created()));
        }
        let calls = minted.iter().flat_map(|key| (0..5).map(|_| key.get(&app.agent_path)));
        let statuses = sorted_statuses(&futures::future::join_all(calls).await);
        assert_eq!(statuses, [vec![200; passing], vec![429; 20 - passing]].concat());
    }
}

#[tokio::test]
async fn a_repeated_mint_makes_one_key_and_names_it() {
    let app = TestApp::start().await;
    let parent = parent_key(&app, json!({})).await;
    let client = parent.header("idempotency-key", "customer-7");
    let replies = futures::future::join_all((0..4).map(|_| mint(&app, &client, json!({})))).await;
    assert_eq!(sorted_statuses(&replies), [201, 409, 409, 409]);
    let key = app.key_from(replies.iter().find(|reply| reply.status == 201).unwrap().json.clone());
    let repeat = mint(&app, &client, json!({})).await;
    repeat.refused(409, &key.id);
    assert!(!repeat.text.contains(&key.secret));
    mint(&app, &client, json!({ "description": "Another" })).await.refused(409, "different request");
    assert_eq!(app.database().count("api_keys WHERE name = 'Minted'").await, 1);
}
