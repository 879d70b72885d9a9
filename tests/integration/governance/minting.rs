use crate::support::*;

async fn maker(app: &TestApp, mut fields: Value) -> Key {
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    fields.as_object_mut().unwrap().entry("scopes").or_insert(json!(["*:agents"]));
    app.account_key_with(fields).await
}

async fn mint(app: &TestApp, maker: &Client, mut fields: Value) -> Reply {
    fields["name"] = json!("Minted");
    maker.post(&app.at_agent("api-keys"), fields).await
}

#[tokio::test]
async fn minting_needs_the_setting_the_scope_and_the_workspace_and_makes_only_agent_keys() {
    let app = TestApp::start().await;
    mint(&app, &*app.account_key(&ACCOUNT_SCOPES).await, json!({})).await.refused(403, "allowKeyMinting");
    mint(&app, &*maker(&app, json!({ "scopes": ["read:*"] })).await, json!({})).await.refused(403, "write:agents");
    mint(&app, &*maker(&app, json!({ "workspaceIds": [] })).await, json!({})).await.refused(404, "agent");
    mint(&app, &*app.person("member").await, json!({})).await.refused(403, "role admin");

    let maker = maker(&app, json!({})).await;
    maker.post("/v1/api_keys", json!({ "name": "k" })).await.refused(403, "signed-in admin");
    mint(&app, &maker, json!({ "scopes": ["agent:conversations:read"] })).await.refused(403, "read:messages");
    let minted = app.key_from(mint(&app, &maker, json!({})).await.created());
    assert_eq!(
        (&minted.created["scopes"], &minted.created["mintedBy"]),
        (&json!(["agent:config:read"]), &json!(maker.id))
    );
    mint(&app, &minted, json!({})).await.refused(403, "forbidden");
}

#[tokio::test]
async fn a_minted_key_inherits_its_makers_limits_then_and_later() {
    let app = TestApp::start().await;
    let maker = maker(&app, json!({ "expiresAt": "2998-01-01", "allowedIps": ["127.0.0.0/24"] })).await;
    mint(&app, &maker, json!({ "allowedIps": ["10.0.0.1"] })).await.refused(403, "allowedIps");
    let wide = json!({ "scopes": ["agent:config:read", "agent:config:write"], "expiresAt": "2999-01-01", "allowedIps": ["0.0.0.0/0"], "confirmation": "none" });
    let minted = app.key_from(mint(&app, &maker, wide).await.created());
    let terms = ["expiresAt", "allowedIps", "confirmation"].map(|field| minted.created[field].clone());
    assert_eq!(json!(terms), json!(["2998-01-01T00:00:00.000Z", ["127.0.0.0/24"], "client"]));

    let changes = [
        (json!({ "confirmation": "server" }), 403, "confirmation_required"),
        (json!({ "confirmation": null, "workspaceIds": [] }), 403, "insufficient_scope"),
        (json!({ "workspaceIds": null, "scopes": ["read:agents"] }), 403, "agent:config:write"),
        (json!({ "allowedIps": ["10.0.0.1"] }), 401, "IP address"),
    ];
    for (change, status, cause) in changes {
        app.owner.patch(&maker.path, change).await.ok();
        minted.patch(&app.agent_path, json!({ "tone": "dry" })).await.refused(status, cause);
    }
}

#[tokio::test]
async fn what_minted_keys_spend_counts_against_their_makers_cap() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let maker = maker(&app, json!({ "spendCapCredits": 5 })).await;
    let mut keys = Vec::new();
    for _ in 0..3 {
        keys.push(app.key_from(mint(&app, &maker, json!({ "scopes": ["agent:trigger"] })).await.created()));
    }
    futures::future::join_all((0..20).map(|index| app.chat(keys.get(index % 4).unwrap_or(&maker), "Hi"))).await;
    assert_eq!((provider.calls().await, &app.metadata(&maker).await["spentCredits"]), (5, &json!(5)));
    app.chat(&keys[0], "Hi").await.refused(402, "The key that made this one");
}

#[tokio::test]
async fn a_maker_revokes_only_what_it_made_and_takes_it_along_when_it_goes() {
    let app = TestApp::start().await;
    let (maker, strangers) = (maker(&app, json!({})).await, app.agent_key_with(json!({})).await);
    let (first, second) = (
        app.key_from(mint(&app, &maker, json!({})).await.created()),
        app.key_from(mint(&app, &maker, json!({})).await.created()),
    );
    maker.delete(&strangers.path).await.refused(403, "signed-in admin");
    maker.post(&format!("{}/rotate", first.path), json!({})).await.refused(403, "signed-in admin");
    maker.delete(&first.path).await.has_status(204);
    maker.delete(&format!("{}?keepMinted=true", maker.path)).await.refused(403, "keepMinted");
    maker.delete(&maker.path).await.has_status(204);
    second.get(&app.agent_path).await.refused(401, "revoked");
    assert_eq!(app.metadata(&second).await["status"], "revoked");
}

#[tokio::test]
async fn keys_that_an_admin_keeps_gain_nothing_by_losing_their_maker() {
    let app = TestApp::start().await;
    let maker = maker(&app, json!({})).await;
    let minted =
        app.key_from(mint(&app, &maker, json!({ "scopes": ["agent:config:read", "agent:trigger"] })).await.created());
    app.owner.patch(&maker.path, json!({ "scopes": ["read:agents"], "expiresAt": "2998-01-01" })).await.ok();
    app.owner.post(&format!("{}/deactivate?keepMinted=true", maker.path), Value::Null).await.ok();
    assert_eq!(minted.tool_names().await, ["get_agent_config"]);
    let kept = app.metadata(&minted).await;
    assert_eq!(json!([field(&kept, "mintedBy"), kept["expiresAt"]]), json!([null, "2998-01-01T00:00:00.000Z"]));
}

#[tokio::test]
async fn a_minted_key_escapes_neither_a_policy_on_its_maker_nor_its_rate_limit() {
    let app = TestApp::start().await;
    let maker = maker(&app, json!({ "labels": { "team": "backend" }, "rateLimitPerMinute": 50 })).await;
    let minted = app.key_from(mint(&app, &maker, json!({})).await.created());
    let source = r#"deny contains "Not the backend." if input.subject.labels.team == "backend""#;
    let policy = app.create("/v1/policies", json!({ "name": "Test", "source": source })).await;
    minted.get(&app.agent_path).await.refused(403, "Not the backend.");

    app.owner.delete(&format!("/v1/policies/{policy}")).await.has_status(204);
    app.owner.patch(&maker.path, json!({ "rateLimitPerMinute": 5 })).await.ok();
    app.owner.delete(&format!("{}?keepMinted=true", maker.path)).await.has_status(204);
    assert_eq!(minted.get(&app.agent_path).await.header("x-ratelimit-limit"), "5");
}
