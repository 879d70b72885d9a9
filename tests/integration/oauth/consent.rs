use super::*;

#[tokio::test]
async fn a_401_links_to_the_endpoints_resource_metadata() {
    let app = TestApp::start().await;
    let (unauthenticated, url) = (app.anonymous(), &app.node.url);
    for endpoint in ["/v1/mcp".to_owned(), app.agent_subpath("mcp")] {
        let (reply, path) = (unauthenticated.post(&endpoint, json!({})).await, "/.well-known/oauth-protected-resource");
        assert!(reply.header("www-authenticate").contains(&format!(r#"resource_metadata="{url}{path}{endpoint}""#)));
        let resource = unauthenticated.get(&format!("{path}{endpoint}")).await.ok();
        assert_eq!(resource["resource"], format!("{url}{endpoint}"));
        assert_eq!(resource["authorization_servers"], json!([url]));
    }
    let server = unauthenticated.get("/.well-known/oauth-authorization-server").await.ok();
    assert_eq!((&server["issuer"], &server["code_challenge_methods_supported"]), (&json!(url), &json!(["S256"])));
}

#[tokio::test]
async fn oauth_is_disabled_unless_the_public_url_is_https_or_loopback() {
    let app = TestApp::with(&[("KEYWARD_PUBLIC_URL", "http://keyward.example")]).await;
    let unauthenticated = app.anonymous();
    assert_eq!(
        unauthenticated.post("/v1/mcp", json!({})).await.header("www-authenticate"),
        r#"Bearer realm="keyward""#
    );
    for path in ["/.well-known/oauth-authorization-server", "/.well-known/oauth-protected-resource/v1/mcp"] {
        assert_oauth_error(&unauthenticated.get(path).await, 404, "not_found", "https or loopback");
    }
    for path in ["/oauth/register", "/oauth/token", "/oauth/revoke"] {
        unauthenticated.post(path, json!({})).await.has_status(404);
    }
    assert_eq!(Browser::of_owner(&app).await.open("/console/authorize").await.status, 404);
}

#[tokio::test]
async fn the_consent_page_shows_the_redirect_host_and_preselects_only_read_scopes() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let consent_url = connector.consent_page(&[("scope", "read:messages messages:send offline_access")]);
    let page = Browser::of_owner(&app).await.open(&consent_url).await;
    assert!(page.text.contains("Connect Helpdesk?") && page.text.contains(">client.example<"), "{page}");
    let boxes = page.text.split("<input").skip(1).map(|rest| rest.split('>').next().unwrap());
    let checked: Vec<_> =
        boxes.filter(|input| input.contains(r#"name="scopes""#) && input.contains("checked")).collect();
    assert!(checked.len() == 1 && checked[0].contains("read:messages"), "{checked:?}");
    assert!(page.header("content-security-policy").contains("frame-ancestors 'none'"));
}

#[tokio::test]
async fn an_invalid_authorization_request_cannot_be_approved_and_does_not_redirect() {
    let app = TestApp::start().await;
    let (connector, mut owner) = (Connector::registered(&app, "/v1/mcp").await, Browser::of_owner(&app).await);
    let form = owner.form(&connector.consent_page(&[]), "Allow").await;
    for change in [
        ("redirect_uri", "https://thief.example/callback"),
        ("redirect_uri", "https://client.example/callback/more"),
        ("redirect_uri", "https://client.example:8443/callback"),
        ("client_id", "made-up"),
        ("code_challenge_method", "plain"),
        ("code_challenge", ""),
        ("response_type", "token"),
        ("resource", "https://elsewhere.example/v1/mcp"),
    ] {
        let consent_url = connector.consent_page(&[change]);
        let page = owner.open(&consent_url).await;
        assert!(page.status == 400 && page.text.contains(change.0) && !page.text.contains("thief"), "{page}");
        // The error page has no such form, so the console reports a conflict.
        owner.post(&consent_url, &form, &[("name", "Helpdesk"), ("scopes", "read:agents")]).await.has_status(409);
    }
    assert_eq!(connector.grants().await.len(), 0);
}

#[tokio::test]
async fn only_an_admin_of_the_agents_organization_consents() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let (consent_url, fields) = (connector.consent_page(&[]), [("name", "Helpdesk"), ("scopes", "agent:config:read")]);
    let [_, form] = Browser::of_owner(&app).await.form(&consent_url, "Allow").await;
    let other = app.other_organization().await.init_output;
    for (mut browser, page_status, post_status) in [
        (Browser::of(&app, &*app.person("member").await).await, 200, 403),
        (Browser::signed_in(&app, &other["ownerEmail"], &text(&other["ownerPassword"])).await, 404, 404),
    ] {
        assert!(!browser.open(&consent_url).await.body(page_status).contains(">Allow</button>"));
        let [token, _] = browser.form("/console/profile", "Sign out everywhere").await;
        browser.post(&consent_url, &[token, form.clone()], &fields).await.has_status(post_status);
    }
    assert!(Browser::new(&app).open(&consent_url).await.text.contains(">Sign in</button>"));
    assert_eq!(app.database().count("api_keys WHERE oauth_client IS NOT NULL").await, 0);
}

#[tokio::test]
async fn a_request_for_only_agent_scopes_lets_the_person_pick_the_agent() {
    let app = TestApp::start().await;
    let agent = app.new_agent().await;
    let connector = Connector::registered(&app, &format!("/v1/agents/{agent}/mcp")).await;
    let (mut owner, url) =
        (Browser::of_owner(&app).await, connector.consent_page(&[("resource", ""), ("scope", "agent:config:read")]));
    let page = owner.open(&url).await.body(200);
    assert!(page.contains(&format!(r#"<option value="{agent}">"#)) && !page.contains("read:agents"), "{page}");

    let refused = owner.submit(&url, "Allow", &[("name", "Helpdesk"), ("scopes", "read:agents")]).await;
    assert!(refused.body(400).contains("“Agent” is required"), "{refused}");
    let fields = [("name", "Helpdesk"), ("scopes", "agent:config:read"), ("agentId", &agent)];
    let code = parameter(owner.submit(&url, "Allow", &fields).await.header("location"), "code");
    assert_eq!(
        connector.client_with(&connector.redeem(&code, &[]).await.ok()).tool_names().await,
        ["get_agent_config"]
    );
}

#[tokio::test]
async fn the_agent_picker_starts_from_the_clients_earlier_grant() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    connector.connect(&[("scopes", "agent:trigger"), ("spendCapCredits", "5151")]).await;
    let url = connector.consent_page(&[("resource", ""), ("scope", "agent:config:read")]);
    let page = Browser::of_owner(&app).await.open(&url).await.body(200);
    let agent = format!(r#"<option value="{}" selected>"#, app.agent_id);
    for shown in [&agent, r#"value="5151""#, r#"value="agent:trigger" data-spends checked"#, "This replaces"] {
        assert!(page.contains(shown), "no `{shown}` in {page}");
    }
}

#[tokio::test]
async fn an_active_grant_is_replaced_rather_than_a_later_one_that_was_revoked() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    connector.connect(&[("scopes", "read:agents")]).await;
    connector.connect(&[("scopes", "read:agents"), ("keepEarlierGrant", "true")]).await;
    let statuses = async || connector.grants().await.iter().map(|grant| text(&grant["status"])).collect::<Vec<_>>();
    assert_eq!(statuses().await, ["active", "active"]);
    let later = text(&connector.grants().await[0]["id"]);
    app.owner.post(&format!("/v1/api_keys/{later}/deactivate"), json!({})).await.ok();
    connector.connect(&[("scopes", "read:agents")]).await;
    assert_eq!(statuses().await, ["active", "revoked", "revoked"]);
}

#[tokio::test]
async fn a_redirect_to_an_app_is_shown_as_one_and_gets_the_code() {
    let app = TestApp::start().await;
    let uri = "cursor://claude.ai/oauth/callback";
    let client = register(&app, json!({ "client_name": "Cursor", "redirect_uris": [uri] })).await.created();
    let connector = Connector { app: &app, id: text(&client["client_id"]), endpoint: "/v1/mcp".into() };
    let (mut owner, url) = (Browser::of_owner(&app).await, connector.consent_page(&[("redirect_uri", uri)]));
    let page = owner.open(&url).await.body(200);
    assert!(page.contains(&format!("<code>{uri}</code>")) && page.contains("opens cursor:// links"), "{page}");
    owner.open(&connector.consent_page(&[("redirect_uri", uri), ("code_challenge", "")])).await.has_status(400);

    let reply = owner.submit(&url, "Allow", &[("name", "Cursor"), ("scopes", "read:agents")]).await;
    assert!(reply.header("location").starts_with(&format!("{uri}?")), "{reply}");
    connector.redeem(&parameter(reply.header("location"), "code"), &[("redirect_uri", uri)]).await.ok();
    assert_eq!(connector.grants().await[0]["oauthClient"], "Cursor at cursor://");
}

#[tokio::test]
async fn a_read_only_grant_is_told_how_to_get_the_tool_that_runs_the_agent() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let page = Browser::of_owner(&app).await.open(&connector.consent_page(&[])).await.body(200);
    assert!(page.contains("cannot run the agent unless you select agent:trigger"), "{page}");

    let hello =
        json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": { "name": "a", "version": "1" } });
    let is_told = async |client: &Client| {
        let replies = [
            client.rpc("initialize", hello.clone()).await,
            client.rpc_2026("server/discover", json!({}), json!({})).await,
        ];
        replies.map(|reply| text(&reply.rpc_result()["instructions"]).contains("`agent:trigger` adds trigger_agent"))
    };
    for (scope, expected) in [("agent:config:read", true), ("agent:trigger", false)] {
        assert_eq!(
            is_told(&connector.client_with(&connector.connect(&[("scopes", scope)]).await)).await,
            [expected; 2]
        );
    }
    // A key's holder cannot consent to anything.
    assert_eq!(is_told(&*app.agent_key(&["agent:config:read"]).await).await, [false; 2]);
}

#[tokio::test]
async fn spending_and_scopes_carry_over_from_a_grant_that_was_revoked() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let connector = Connector::registered(&app, &app.agent_subpath("mcp")).await;
    let fields = [("scopes", "agent:trigger"), ("spendCapCredits", "1")];
    let code = connector.code(&fields).await;
    let tokens = connector.redeem(&code, &[]).await.ok();
    connector.client_with(&tokens).call("trigger_agent", json!({ "message": "Hi" })).await.tool_output();
    assert_oauth_error(&connector.redeem(&code, &[]).await, 400, "invalid_grant", "revoked");

    let page = Browser::of_owner(&app).await.open(&connector.consent_page(&[])).await.body(200);
    assert!(page.contains(r#"value="agent:trigger" data-spends checked"#) && page.contains("(1) carry over"), "{page}");
    let again = connector.client_with(&connector.connect(&fields).await);
    again.call("trigger_agent", json!({ "message": "Hi" })).await.tool_error("spend_cap_reached");
}
