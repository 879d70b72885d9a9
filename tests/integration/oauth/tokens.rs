use super::*;

const READ: (&str, &str) = ("scopes", "read:agents");
const READ_CONFIG: (&str, &str) = ("scopes", "agent:config:read");

async fn ping(client: &Client) -> Reply {
    client.rpc("ping", json!({})).await
}

#[tokio::test]
async fn a_grant_is_a_key_that_is_listed_audited_and_revoked_like_any_other() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let tokens = connector.connect(&[READ_CONFIG]).await;
    assert_eq!(tokens["scope"], "agent:config:read");
    let client = connector.client_with(&tokens);
    assert_eq!(client.tool_names().await, ["get_agent_config"]);
    assert_eq!(client.call("get_agent_config", json!({})).await.tool_output()["id"], app.agent_id);

    let grant = &connector.grants().await[0];
    assert_eq!(grant["oauthClient"], "Helpdesk at client.example");
    let (grant_id, audit) = (text(&grant["id"]), "/v1/audit?action=agent.read&apiKeyId=");
    eventually("the call was audited", async || !app.owner.list(&format!("{audit}{grant_id}")).await.is_empty()).await;
    let path = format!("/v1/api_keys/{grant_id}");
    app.owner.post(&format!("{path}/rotate"), json!({})).await.has_status(409);

    app.owner.post(&format!("{path}/deactivate"), json!({})).await.ok();
    ping(&client).await.refused(401, "revoked");
    assert_oauth_error(&connector.refresh(&tokens).await, 400, "invalid_grant", "revoked");
}

#[tokio::test]
async fn a_reused_code_is_refused_and_revokes_the_grant() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let code = connector.code(&[READ]).await;
    let client = connector.client_with(&connector.redeem(&code, &[]).await.ok());
    ping(&client).await.ok();
    assert_oauth_error(&connector.redeem(&code, &[]).await, 400, "invalid_grant", "used before");
    ping(&client).await.refused(401, "revoked");
}

#[tokio::test]
async fn only_one_concurrent_use_of_a_code_succeeds() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let code = connector.code(&[READ]).await;
    let replies = futures::future::join_all((0..8).map(|_| connector.redeem(&code, &[]))).await;
    assert_eq!(sorted_statuses(&replies), [200, 400, 400, 400, 400, 400, 400, 400]);
}

#[tokio::test]
async fn a_code_needs_its_own_verifier_client_redirect_and_resource() {
    let app = TestApp::start().await;
    let (connector, other) = (Connector::registered(&app, "/v1/mcp").await, Connector::registered(&app, "").await);
    let (code, elsewhere) = (connector.code(&[READ]).await, format!("{}{}", app.node.url, app.agent_subpath("mcp")));
    for (change, error, cause) in [
        (("code_verifier", "another-verifier-of-forty-three-characters!"), "invalid_grant", "code_verifier"),
        (("code_verifier", ""), "invalid_request", "code_verifier"),
        (("client_id", other.id.as_str()), "invalid_grant", "another client"),
        (("redirect_uri", "https://client.example/other"), "invalid_grant", "redirect_uri"),
        (("resource", elsewhere.as_str()), "invalid_target", "resource"),
        (("grant_type", "password"), "unsupported_grant_type", "grant_type"),
    ] {
        assert_oauth_error(&connector.redeem(&code, &[change]).await, 400, error, cause);
    }
    // Failed attempts do not consume the code, so someone without the verifier cannot invalidate it.
    connector.redeem(&code, &[("redirect_uri", CALLBACK)]).await.ok();
}

#[tokio::test]
async fn refresh_tokens_rotate_and_reuse_revokes_the_grant() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let first = connector.connect(&[READ]).await;
    let second = connector.refresh(&first).await.ok();
    let third = connector.refresh(&second).await.ok();
    ping(&connector.client_with(&third)).await.ok();

    assert_oauth_error(&connector.refresh(&first).await, 400, "invalid_grant", "used before");
    ping(&connector.client_with(&third)).await.refused(401, "revoked");
    assert_oauth_error(&connector.refresh(&third).await, 400, "invalid_grant", "revoked");
}

async fn end_refresh_grace(app: &TestApp) {
    app.database().execute("UPDATE key_meters SET refreshed_at = refreshed_at - 60000").await;
}

#[tokio::test]
async fn the_previous_refresh_token_works_for_a_minute_and_then_revokes_the_grant() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let first = connector.connect(&[READ]).await;
    let replies = futures::future::join_all((0..10).map(|_| connector.refresh(&first))).await;
    for reply in &replies {
        ping(&connector.client_with(&reply.ok())).await.ok();
    }

    // Whichever reply the client kept, its refresh token is the current one.
    end_refresh_grace(&app).await;
    let latest = connector.refresh(&replies[7].json).await.ok();
    end_refresh_grace(&app).await;
    assert_oauth_error(&connector.refresh(&replies[2].json).await, 400, "invalid_grant", "used before");
    ping(&connector.client_with(&latest)).await.refused(401, "revoked");
}

#[tokio::test]
async fn one_kind_of_token_cannot_be_used_as_another() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let code = connector.code(&[READ]).await;
    ping(&app.bearer(&code)).await.has_status(401);
    connector.refresh(&json!({ "refresh_token": code })).await.has_status(400);
    let tokens = connector.redeem(&code, &[]).await.ok();
    ping(&app.bearer(&text(&tokens["refresh_token"]))).await.has_status(401);
    ping(&app.bearer(&connector.id)).await.has_status(401);
    connector.refresh(&json!({ "refresh_token": tokens["access_token"] })).await.has_status(400);
    connector.refresh(&tokens).await.ok();
}

#[tokio::test]
async fn an_access_token_works_only_at_its_own_endpoint() {
    let app = TestApp::start().await;
    let (own, others) = (app.agent_subpath("mcp"), format!("/v1/agents/{}/mcp", app.new_agent().await));
    for (endpoint, scope) in [("/v1/mcp", READ), (own.as_str(), READ_CONFIG)] {
        let connector = Connector::registered(&app, endpoint).await;
        let client = connector.client_with(&connector.connect(&[scope]).await);
        for elsewhere in ["/v1/mcp", &own, &others].into_iter().filter(|path| *path != endpoint) {
            let reply = ping(&client.at_endpoint(elsewhere)).await;
            reply.refused(401, "good only for");
            assert!(reply.header("www-authenticate").contains("invalid_token"), "{reply}");
        }
        client.get(&app.agent_path).await.refused(401, "good only for");
        ping(&client).await.ok();
    }
}

#[tokio::test]
async fn a_missing_scope_is_a_challenge_for_a_grant_and_a_tool_error_for_a_static_key() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let client = connector.client_with(&connector.connect(&[READ_CONFIG]).await);
    let reply = client.call("trigger_agent", json!({ "message": "Hello" })).await;
    reply.refused(403, "insufficient_scope");
    let expected = r#"error="insufficient_scope", scope="agent:config:read agent:trigger", resource_metadata="#;
    assert!(reply.header("www-authenticate").contains(expected), "{}", reply.header("www-authenticate"));

    let key = app.agent_key(&["agent:config:read"]).await;
    key.call("trigger_agent", json!({ "message": "Hello" })).await.tool_error("insufficient_scope");
}

#[tokio::test]
async fn step_up_authorization_replaces_the_grant_and_keeps_its_spent_credits() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let fields = [("scopes", "agent:trigger"), ("spendCapCredits", "2")];
    let trigger = async |client: &Client| client.call("trigger_agent", json!({ "message": "Hello" })).await;
    let first = connector.client_with(&connector.connect(&fields).await);
    trigger(&first).await.tool_output();

    let second = connector.client_with(&connector.connect(&[fields[0], fields[1], READ_CONFIG]).await);
    ping(&first).await.refused(401, "revoked");
    trigger(&second).await.tool_output();
    trigger(&second).await.tool_error("cap");
    assert_eq!(provider.calls().await, 2);

    connector.connect(&[READ_CONFIG, ("keepEarlierGrant", "true")]).await;
    ping(&second).await.ok();
}

#[tokio::test]
async fn a_client_can_revoke_only_its_own_grant() {
    let app = TestApp::start().await;
    let (connector, other) = (Connector::registered(&app, "/v1/mcp").await, Connector::registered(&app, "").await);
    let tokens = connector.connect(&[READ]).await;
    let token = text(&tokens["refresh_token"]);
    other.post("/oauth/revoke", &[("token", &token)], &[]).await.ok();
    ping(&connector.client_with(&tokens)).await.ok();
    for _ in 0..2 {
        connector.post("/oauth/revoke", &[("token", &token)], &[]).await.ok();
        ping(&connector.client_with(&tokens)).await.refused(401, "revoked");
    }
}

#[tokio::test]
async fn a_revocation_from_a_disallowed_ip_address_returns_an_error() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let token = text(&connector.connect(&[READ]).await["refresh_token"]);
    let path = format!("/v1/api_keys/{}", text(&connector.grants().await[0]["id"]));
    app.owner.patch(&path, json!({ "allowedIps": ["203.0.113.7"] })).await.ok();
    let reply = connector.post("/oauth/revoke", &[("token", &token)], &[]).await;
    assert_oauth_error(&reply, 400, "invalid_grant", "IP address");
}

#[tokio::test]
async fn an_exhausted_rate_limit_blocks_refresh_but_not_revocation() {
    let app = TestApp::start().await;
    for revokes_explicitly in [true, false] {
        let connector = Connector::registered(&app, "/v1/mcp").await;
        let first = connector.connect(&[READ]).await;
        let second = connector.refresh(&first).await.ok();
        let path = format!("/v1/api_keys/{}", text(&connector.grants().await[0]["id"]));
        app.owner.patch(&path, json!({ "rateLimitPerMinute": 1 })).await.ok();
        let thief = connector.client_with(&second);
        ping(&thief).await.ok();
        connector.refresh(&second).await.has_status(429);
        ping(&thief).await.has_status(429);

        match revokes_explicitly {
            true => {
                connector.post("/oauth/revoke", &[("token", &text(&first["refresh_token"]))], &[]).await.has_status(200)
            }
            false => {
                end_refresh_grace(&app).await;
                connector.refresh(&first).await.has_status(400)
            }
        };
        ping(&thief).await.refused(401, "revoked");
    }
}

#[tokio::test]
async fn a_client_that_names_no_resource_gets_the_account_endpoint() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let page = connector.consent_page(&[("resource", "")]);
    let reply = Browser::of_owner(&app).await.submit(&page, "Allow", &[("name", "Helpdesk"), READ]).await;
    let tokens = connector.redeem(&parameter(reply.header("location"), "code"), &[]).await.ok();
    ping(&connector.client_with(&tokens)).await.ok();
}

#[tokio::test]
async fn a_grant_cannot_start_a_mission_whose_reply_it_could_never_fetch() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let client = connector.client_with(&connector.connect(&[("scopes", "agent:trigger")]).await);
    client.call("trigger_agent", json!({ "message": "Hi", "wait": false })).await.tool_error("`idempotencyKey`");
    client.call("trigger_agent", json!({ "message": "Hi", "wait": false, "idempotencyKey": "k" })).await.tool_output();
    app.finish_jobs().await;
    assert_eq!(provider.calls().await, 1);
}
