use wiremock::matchers::path;
use wiremock::{Mock, MockServer};

use super::*;
use crate::support::providers::ok;

#[tokio::test]
async fn registration_stores_nothing() {
    let app = TestApp::start().await;
    let before = app.database().dump(&["audit"]).await;
    let audited = async || app.database().count("audit WHERE action NOT LIKE 'auth.login%'").await;
    let rows = audited().await;
    for number in 0..50 {
        register(&app, json!({ "client_name": format!("Client {number}"), "redirect_uris": [CALLBACK] }))
            .await
            .created();
    }
    assert_eq!((app.database().dump(&["audit"]).await, audited().await), (before, rows));
}

#[tokio::test]
async fn a_redirect_must_be_https_loopback_or_an_apps_scheme() {
    let app = TestApp::start().await;
    let too_long = format!("{CALLBACK}/{}", "a".repeat(2000));
    for uri in [
        "http://client.example/cb",
        "javascript:alert(1)",
        "file:///etc/passwd",
        "data:text/html,x",
        "https://client.example/#cb",
        "",
        &too_long,
    ] {
        let reply = register(&app, json!({ "redirect_uris": [uri] })).await;
        assert_oauth_error(&reply, 400, "invalid_redirect_uri", "redirect_uris");
    }
    assert_oauth_error(&register(&app, json!({})).await, 400, "invalid_client_metadata", "redirect_uris");

    let uris = ["vbscript://a/callback", "http://localhost:8787/callback"];
    let client = register(&app, json!({ "redirect_uris": uris })).await.created();
    assert_eq!(client["redirect_uris"], json!([uris[1]]));
    let connector = Connector { app: &app, id: text(&client["client_id"]), endpoint: "/v1/mcp".into() };
    let mut owner = Browser::of_owner(&app).await;
    for (uri, status) in [(uris[0], 400), ("http://localhost:1234/callback", 200), ("http://localhost:8787/other", 400)]
    {
        assert_eq!(owner.open(&connector.consent_page(&[("redirect_uri", uri)])).await.status, status, "{uri}");
    }
}

#[tokio::test]
async fn a_client_registered_with_a_secret_must_send_it() {
    let app = TestApp::start().await;
    let metadata = json!({ "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "client_secret_post" });
    let client = register(&app, metadata).await.created();
    let connector = Connector { app: &app, id: text(&client["client_id"]), endpoint: "/v1/mcp".into() };
    let code = connector.code(&[("scopes", "read:agents")]).await;
    for secret in ["", "a guess"] {
        assert_oauth_error(
            &connector.redeem(&code, &[("client_secret", secret)]).await,
            401,
            "invalid_client",
            "secret",
        );
    }
    connector.redeem(&code, &[("client_secret", &text(&client["client_secret"]))]).await.ok();
}

#[tokio::test]
async fn a_clients_name_is_sanitized_and_html_escaped() {
    let app = TestApp::start().await;
    let metadata = json!({ "client_name": "<b>Bank</b>\u{202e}\n", "redirect_uris": [CALLBACK] });
    let client = register(&app, metadata).await.created();
    assert_eq!(client["client_name"], "<b>Bank</b>");
    let connector = Connector { app: &app, id: text(&client["client_id"]), endpoint: "/v1/mcp".into() };
    let page = Browser::of_owner(&app).await.open(&connector.consent_page(&[])).await.body(200);
    assert!(page.contains("Bank") && !page.contains("<b>Bank"), "{page}");
}

/// Serves a valid metadata document at `/client.json`, and a copy at `/copy.json` with the same `client_id`.
async fn site_with_documents() -> MockServer {
    let site = MockServer::builder().start().await;
    let id = format!("{}/client.json", site.uri());
    let document = json!({ "client_id": id, "client_name": "Helpdesk", "redirect_uris": [CALLBACK] });
    for name in ["/client.json", "/copy.json"] {
        Mock::given(path(name)).respond_with(ok(document.clone())).mount(&site).await;
    }
    site
}

#[tokio::test]
async fn a_metadata_document_is_fetched_only_after_sign_in_and_its_client_id_must_match_its_url() {
    let (app, site) = (TestApp::start().await, site_with_documents().await);
    let connector_for =
        |name| Connector { app: &app, id: format!("{}/{name}", site.uri()), endpoint: "/v1/mcp".into() };
    assert_eq!(Browser::new(&app).open(&connector_for("client.json").consent_page(&[])).await.status, 200);
    assert_eq!(site.received_requests().await.unwrap().len(), 0);

    let page = Browser::of_owner(&app).await.open(&connector_for("copy.json").consent_page(&[])).await;
    assert!(page.status == 400 && page.text.contains("the same"), "{page}");
    let tokens = connector_for("client.json").connect(&[("scopes", "read:agents")]).await;
    connector_for("client.json").client_with(&tokens).call("list_agents", json!({})).await.tool_output();
}

#[tokio::test]
async fn a_metadata_document_is_not_fetched_from_a_private_address() {
    let (app, site) = (TestApp::with(&[("KEYWARD_OUTBOUND_ALLOW", "")]).await, site_with_documents().await);
    let connector = Connector { app: &app, id: format!("{}/client.json", site.uri()), endpoint: "/v1/mcp".into() };
    assert_eq!(Browser::of_owner(&app).await.open(&connector.consent_page(&[])).await.status, 400);
    assert_eq!(site.received_requests().await.unwrap().len(), 0);
}
