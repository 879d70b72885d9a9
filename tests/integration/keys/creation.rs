use crate::support::*;

#[tokio::test]
async fn a_new_key_reads_back_with_all_its_fields_and_without_its_secret() {
    let app = TestApp::start().await;
    let fields = json!({
        "name": " CI ", "scopes": ["read:agents", "trigger:agents"], "expiresAt": "2999-01-01", "allowedIps": ["127.0.0.0/8", "::1"],
        "spendCapCredits": 10, "spendCapPeriod": "day", "rateLimitPerMinute": 60, "workspaceIds": [app.init_output["workspaceId"]],
        "confirmation": "none", "description": "Nightly job", "labels": { "team": "web" }, "externalId": "job-7",
    });
    let reply = app.owner.post("/v1/api_keys", fields).await;
    assert_eq!(reply.header("cache-control"), "no-store");
    let key = app.key_from(reply.created());
    let metadata = app.metadata(&key).await;
    assert_eq!(metadata["last4"], key.secret[key.secret.len() - 4..]);
    insta::assert_json_snapshot!(metadata, {
        ".id" => "[id]", ".last4" => "[last4]", ".workspaceIds[]" => "[id]", ".createdBy" => "[id]", ".ownerId" => "[id]", ".createdAt" => "[time]", ".updatedAt" => "[time]",
    });
}

#[tokio::test]
async fn a_secret_has_the_documented_pattern_and_checksum() {
    let app = TestApp::start().await;
    for (field, prefix) in [("accountKey", "ca_acct_"), ("agentKey", "ca_agt_")] {
        let secret = text(&app.init_output[field]);
        let body = secret.strip_prefix(prefix).unwrap();
        assert!(body.len() == 49 && body.chars().all(|c| c.is_ascii_alphanumeric()), "{secret}");
        let (start, checksum) = secret.split_at(secret.len() - 6);
        let digit = |c| ('0'..='9').chain('A'..='Z').chain('a'..='z').position(|known| known == c).unwrap() as u64;
        assert_eq!(
            checksum.chars().fold(0, |sum, c| sum * 62 + digit(c)),
            u64::from(crc32fast::hash(start.as_bytes()))
        );
    }
}

#[tokio::test]
async fn a_wrong_checksum_is_refused_without_a_query() {
    let app = TestApp::start().await;
    let secret = text(&app.init_output["accountKey"]);
    let mistyped = format!("{}{}", &secret[..secret.len() - 1], if secret.ends_with('A') { 'B' } else { 'A' });
    app.database().execute("ALTER TABLE instance RENAME TO elsewhere").await;
    app.bearer(&mistyped).get("/v1/agents").await.refused(401, "checksum");
    assert_eq!(
        app.bearer(&secret).get("/v1/agents").await.status,
        503,
        "a valid key must not work from the cache alone"
    );
}

#[tokio::test]
async fn a_missing_or_unknown_key_is_a_401_with_a_challenge() {
    let app = TestApp::start().await;
    let secret = text(&app.init_output["accountKey"]);
    let attempts = [
        (app.anonymous().get("/v1/agents").await, "missing"),
        (app.bearer("sk-of-another-system").get("/v1/agents").await, "not known"),
        (
            app.anonymous().get(&format!("/v1/agents?api_key={secret}&access_token={secret}&key={secret}")).await,
            "never in the URL",
        ),
    ];
    for (reply, cause) in attempts {
        reply.refused(401, cause);
        assert!(reply.header("www-authenticate").starts_with("Bearer"));
    }
}

#[tokio::test]
async fn the_path_decides_an_agent_keys_kind_and_agent() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({ "keyType": "account", "agentId": app.new_agent().await })).await;
    assert_eq!((&key.created["keyType"], &key.created["agentId"]), (&json!("agent"), &json!(app.agent_id)));
    app.owner
        .post(&app.agent_subpath("api-keys"), json!({ "name": "k", "workspaceIds": [] }))
        .await
        .refused(400, "workspaceIds");
    app.owner.patch(&key.path, json!({ "workspaceIds": [] })).await.refused(400, "workspaceIds");
}

#[tokio::test]
async fn an_invalid_field_is_named_in_the_error_and_no_key_is_created() {
    let app = TestApp::start().await;
    let bad = json!({
        "allowedIPs": ["127.0.0.1"], "allowedIps": ["10.0.0.0/33"], "name": "  ", "spendCapCredits": -1, "spendCapPeriod": "day",
        "rateLimitPerMinute": 0, "confirmation": "always", "labels": { "a": [] }, "expiresAt": "", "scopes": [null], "keyType": "agent",
    });
    for (field, value) in bad.as_object().unwrap() {
        let mut body = json!({ "name": "k" });
        body[field] = value.clone();
        app.owner.post("/v1/api_keys", body).await.refused(400, field);
    }
    let foreign = app.other_organization().await.init_output["workspaceId"].clone();
    app.owner
        .post("/v1/api_keys", json!({ "name": "k", "workspaceIds": [foreign] }))
        .await
        .refused(404, "workspaceIds");
    assert_eq!(app.owner.list("/v1/api_keys").await.len(), 2);
}

#[tokio::test]
async fn an_edit_changes_only_the_given_fields_and_null_clears_a_field() {
    let app = TestApp::start().await;
    let key = app
        .account_key_with(
            json!({ "expiresAt": "2999-01-01", "spendCapCredits": 5, "description": "kept", "allowedIps": ["::1"] }),
        )
        .await;
    let edited = app
        .owner
        .patch(&key.path, json!({ "name": "Renamed", "expiresAt": null, "spendCapCredits": 7, "allowedIps": null }))
        .await
        .ok();
    let fields = ["name", "expiresAt", "spendCapCredits", "description", "allowedIps"].map(|name| field(&edited, name));
    assert_eq!(json!(fields), json!(["Renamed", null, 7, "kept", []]));
    assert!(edited.get("key").is_none());
}

#[tokio::test]
async fn the_list_filters_by_kind_agent_and_status() {
    let app = TestApp::start().await;
    let (revoked, expired) = (app.agent_key_with(json!({})).await, app.account_key_with(json!({})).await);
    app.owner.post(&format!("{}/deactivate", revoked.path), json!({})).await.ok();
    app.database().execute(&format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", expired.id)).await;
    for (filter, count) in
        [("keyType=agent", 2), ("keyType=account", 2), ("status=active", 2), (&format!("agentId={}", app.agent_id), 2)]
    {
        assert_eq!(app.owner.list(&format!("/v1/api_keys?{filter}")).await.len(), count, "{filter}");
    }
    assert_eq!(app.owner.list("/v1/api_keys?status=revoked").await[0]["id"], revoked.id);
    assert_eq!(app.owner.list("/v1/api_keys?status=expired").await[0]["id"], expired.id);
}

#[tokio::test]
async fn using_a_key_records_the_time_and_ip_address() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({})).await;
    assert_eq!(field(&key.created, "lastUsedAt"), Value::Null);
    key.get("/v1/agents").await.ok();
    eventually("the use was recorded", async || app.metadata(&key).await["lastUsedAt"].is_string()).await;
    assert_eq!(app.metadata(&key).await["lastUsedIp"], "127.0.0.1");
}
