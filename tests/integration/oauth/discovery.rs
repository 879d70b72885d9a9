//! How clients find and name the endpoints: under a path prefix, from a web page, and without metadata.

use super::*;

const METADATA: &str = "/.well-known/oauth-authorization-server";
const RESOURCE: &str = "/.well-known/oauth-protected-resource";
const READ: (&str, &str) = ("scopes", "read:agents");

#[tokio::test]
async fn every_spelling_of_an_endpoints_url_names_it() {
    let app = TestApp::start().await;
    let connector = Connector::registered(&app, "/v1/mcp").await;
    let (mut owner, url) = (Browser::of_owner(&app).await, &app.node.url);
    let by_name = url.replace("http://127.0.0.1", "HTTP://LocalHost");
    for resource in
        [format!("{url}/v1/mcp?tools=all"), format!("{url}/v1/mcp/#a"), format!("{by_name}/v1/mcp"), format!("{url}/")]
    {
        owner.open(&connector.consent_page(&[("resource", &resource)])).await.ok();
        connector.redeem(&connector.code(&[READ]).await, &[("resource", &resource)]).await.ok();
    }
    for resource in
        [format!("{url}/v1/agents"), "http://127.0.0.1:1/v1/mcp".to_owned(), "https://other.example/v1/mcp".to_owned()]
    {
        owner.open(&connector.consent_page(&[("resource", &resource)])).await.has_status(400);
    }

    // One client requires the metadata to name exactly the URL that it was given.
    let challenge = app.anonymous().post("/v1/mcp/", json!({})).await;
    assert!(challenge.header("www-authenticate").ends_with(&format!("{RESOURCE}/v1/mcp/\"")));
    assert_eq!(app.anonymous().get(&format!("{RESOURCE}/v1/mcp/")).await.ok()["resource"], format!("{url}/v1/mcp/"));
}

#[tokio::test]
async fn a_client_without_metadata_finds_the_endpoints_at_the_root() {
    let app = TestApp::start().await;
    let client = app.anonymous().post("/register", json!({ "redirect_uris": [CALLBACK] })).await.created();
    let connector = Connector { app: &app, id: text(&client["client_id"]), endpoint: "/v1/mcp".into() };
    let consent_page = connector.consent_page(&[]);
    assert_eq!(app.anonymous().get(consent_page.trim_start_matches("/console")).await.header("location"), consent_page);
    let code = connector.code(&[READ]).await;
    let form = [("grant_type", "authorization_code"), ("code", &code), ("code_verifier", VERIFIER)];
    connector.client_with(&connector.post("/token", &form, &[]).await.ok()).tools().await;
}

#[tokio::test]
async fn any_page_may_use_the_oauth_routes_without_cookies_and_nothing_else() {
    let app = TestApp::start().await;
    let page = app.anonymous().header("origin", "https://elsewhere.example");
    let replies = [
        (page.get(METADATA).await, 200),
        (page.get(&format!("{RESOURCE}/v1/mcp")).await, 200),
        (page.header("access-control-request-method", "POST").send("OPTIONS", "/oauth/token", Value::Null).await, 200),
        (page.post("/oauth/register", json!({ "redirect_uris": [CALLBACK] })).await, 201),
        (page.post("/oauth/token", Value::Null).await, 401),
    ];
    for (reply, status) in replies {
        let cors = ["origin", "credentials"].map(|name| reply.header(&format!("access-control-allow-{name}")));
        assert_eq!((reply.status, cors), (status, ["*", ""]), "{reply}");
    }
    for path in ["/v1/mcp", "/console/authorize", "/authorize"] {
        page.post(path, json!({})).await.refused(403, "Origin");
    }
    page.header("host", "rebound.example").get(METADATA).await.refused(403, "host");
}

#[tokio::test]
async fn an_extensions_origin_can_be_allowed() {
    let app = TestApp::with(&[("KEYWARD_ALLOWED_ORIGINS", "chrome-extension://abcdef/, moz-extension://1B2C")]).await;
    for origin in ["chrome-extension://abcdef", "moz-extension://1b2c"] {
        let reply = app.owner.header("origin", origin).get("/v1/agents").await;
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (200, origin));
    }
    for origin in ["chrome-extension://other", "moz-extension://abcdef", "null"] {
        app.owner.header("origin", origin).get("/v1/agents").await.refused(403, "Origin");
    }
    app.installation.cli_fails(&["serve"], &[("KEYWARD_ALLOWED_ORIGINS", "null")], "a scheme and a host");
}

/// The requests here have no prefix, as after a proxy that strips it. `tools/e2e/oauth` tests this behind nginx.
#[tokio::test]
async fn discovery_and_links_stay_under_the_public_urls_prefix() {
    let base = "https://keys.example.com/kw";
    let app = TestApp::with(&[("KEYWARD_PUBLIC_URL", base)]).await;
    let client = app.anonymous();
    for path in [format!("{METADATA}/kw"), "/.well-known/openid-configuration".to_owned()] {
        assert_eq!(client.get(&path).await.ok()["token_endpoint"], format!("{base}/oauth/token"));
    }
    for path in [format!("{RESOURCE}/v1/mcp"), format!("{RESOURCE}/kw/v1/mcp")] {
        assert_eq!(client.get(&path).await.ok()["resource"], format!("{base}/v1/mcp"));
    }
    for (path, location) in
        [("/", "/kw/console"), ("/console", "/kw/console/login"), ("/kw/console", "/kw/console/login")]
    {
        assert_eq!(client.get(path).await.header("location"), location);
    }
    assert!(client.get("/console/login").await.header("set-cookie").contains("Path=/kw/console"));
    assert!(app.owner.get("/api/v1/api-keys?limit=1").await.header("link").starts_with("</kw/api/v1/api-keys?"));

    let agent_key = app.agent_key(&["agent:config:read"]).await;
    agent_key.get("/v1/agents").await.refused(403, &format!("{base}{}/mcp", app.agent_path));
    app.owner.post(&app.agent_subpath("mcp"), json!({})).await.refused(403, &format!("{base}/v1/mcp"));

    let (mut owner, login) =
        (Browser::new(&app), ["ownerEmail", "ownerPassword"].map(|name| text(&app.init_output[name])));
    owner.submit("/console/login", "Sign in", &[("email", &login[0]), ("password", &login[1])]).await;
    app.owner.patch(&app.agent_path, json!({ "name": r#"a href="/console"# })).await.ok();
    let page = owner.open("/console/agents").await.body(200);
    let links = non_empty(
        regex::Regex::new(r#"(?:href|src)="(/[^"]*)""#).unwrap().captures_iter(&page).map(|link| link[1].to_owned()),
    );
    assert!(links.iter().all(|link| link.starts_with("/kw/console")), "{links:?}");
    assert!(page.contains("a href=&#34;/console<"), "{page}");
}
