use wiremock::ResponseTemplate;

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn an_integration_reads_back_without_its_secret() {
    let app = TestApp::start().await;
    let created = app
        .owner
        .post("/v1/integrations", json!({ "type": "Anthropic", "secret": format!(" {SECRET}\n") }))
        .await
        .created();
    assert_eq!(app.owner.list("/v1/integrations").await, std::slice::from_ref(&created));
    insta::assert_json_snapshot!(created, { ".id" => "[id]", ".createdAt" => "[time]", ".updatedAt" => "[time]" });
}

#[tokio::test]
async fn an_error_names_the_missing_or_invalid_field() {
    let app = TestApp::start().await;
    let cases = [
        (json!({ "type": "carrier-pigeon" }), "`type`"),
        (json!({ "type": "http" }), "`url` is required"),
        (json!({ "type": "openai" }), "`secret` is required"),
        (json!({ "type": "openai", "secret": "Bearer sk-1" }), "`secret` contains a space"),
        (json!({ "type": "http", "url": "example.com/agent" }), "must start with https://"),
        (json!({ "type": "http", "url": "file:///etc/hosts" }), "must start with https://"),
        (json!({ "type": "http", "url": "http://me:pw@127.0.0.1/" }), "password"),
        (json!({ "type": "http", "url": "http://127.0.0.1/", "secret": "whsec_!!" }), "base64"),
    ];
    for (body, cause) in cases {
        app.owner.post("/v1/integrations", body).await.refused(400, cause);
    }
}

#[tokio::test]
async fn only_an_admin_changes_the_price_or_url_and_a_new_url_needs_the_secret_again() {
    let app = TestApp::start().await;
    let key = app.account_key(&["integrations:manage"]).await;
    let new =
        |price| json!({ "type": "openai", "url": "http://127.0.0.1:1/v1", "secret": SECRET, "creditsPerCall": price });
    key.post("/v1/integrations", new(0)).await.refused(403, "creditsPerCall");
    let path = format!("/v1/integrations/{}", text(&key.post("/v1/integrations", new(1)).await.created()["id"]));

    key.patch(&path, json!({ "creditsPerCall": 0 })).await.refused(403, "creditsPerCall");
    key.patch(&path, json!({ "url": "http://127.0.0.1:2/v1", "secret": "other" })).await.refused(403, "url");
    let renamed = key.patch(&path, json!({ "name": "Renamed" })).await.ok();
    assert!(renamed["name"] == "Renamed" && renamed.get("url").is_none(), "{renamed}");
    app.owner
        .patch(&path, json!({ "url": "http://127.0.0.1:2/v1" }))
        .await
        .refused(400, "`secret` must be given again");
    let moved = app
        .owner
        .patch(&path, json!({ "url": "http://127.0.0.1:2/v1", "secret": "other", "creditsPerCall": 0 }))
        .await
        .ok();
    assert_eq!((&moved["url"], &moved["creditsPerCall"]), (&json!("http://127.0.0.1:2/v1"), &json!(0)));
}

#[tokio::test]
async fn testing_an_integration_makes_no_paid_call() {
    let app = TestApp::start().await;
    for (kind, expected) in [("openai", "GET /v1/models"), ("anthropic", "GET /v1/models"), ("http", "HEAD /")] {
        let provider =
            FakeProvider::answering([ok(json!({ "data": [] })), failure(401, &format!("Bad key {SECRET}"))]).await;
        let test =
            format!("{}/test", app.connect(json!({ "type": kind, "url": provider.url(), "secret": SECRET })).await);
        assert_eq!(app.owner.post(&test, Value::Null).await.ok()["ok"], true);
        let request = &provider.requests().await[0];
        assert_eq!(format!("{} {}", request.method, request.url.path()), expected);
        if kind != "http" {
            assert_eq!(
                app.owner.post(&test, Value::Null).await.ok(),
                json!({ "ok": false, "message": "The provider answered 401: Bad key [secret]" })
            );
        }
    }
    assert_eq!(app.database().count("charges").await, 0);
}

#[tokio::test]
async fn an_agent_whose_integration_is_gone_stops_rather_than_use_the_default_model() {
    let default_model = FakeProvider::answering([openai_reply("Hello.")]).await;
    let app = TestApp::with(&[("KEYWARD_MODEL", "m"), ("KEYWARD_MODEL_URL", &default_model.url())]).await;
    let integration = app.connect(json!({ "type": "http", "url": "http://127.0.0.1:1" })).await;
    app.owner.delete(&integration).await.has_status(204);
    app.chat(&app.owner, "Hi").await.refused(409, "disconnected");
    assert_eq!(default_model.calls().await, 0);
}

#[tokio::test]
async fn the_outbound_guard_refuses_a_private_ip_address_in_any_notation() {
    let app = TestApp::with(&[("KEYWARD_OUTBOUND_ALLOW", "")]).await;
    for host in [
        "127.0.0.1",
        "localhost",
        "LOCALHOST.",
        "a.localhost",
        "[::1]",
        "[::ffff:127.0.0.1]",
        "2130706433",
        "0x7f.1",
        "127.1",
    ] {
        app.owner
            .post("/v1/integrations", json!({ "type": "http", "url": format!("http://{host}:1/") }))
            .await
            .refused(400, "KEYWARD_OUTBOUND_ALLOW");
    }
}

#[tokio::test]
async fn the_outbound_guard_checks_the_resolved_ip_address_and_ignores_proxies() {
    let mut app = TestApp::start().await;
    let provider = FakeProvider::answering([service_reply("Hello.")]).await;
    for url in [provider.url(), provider.url().replace("127.0.0.1", "localhost")] {
        app.restart(&[]).await;
        app.connect(json!({ "type": "http", "url": url })).await;
        app.chat(&app.owner, "Hi").await.ok();
        app.restart(&[("KEYWARD_OUTBOUND_ALLOW", "127.0.0.2"), ("HTTP_PROXY", &provider.url())]).await;
        app.chat(&app.owner, "Hi").await.refused(502, "KEYWARD_OUTBOUND_ALLOW");
    }
    assert_eq!((provider.calls().await, app.database().count("charges WHERE state = 'returned'").await), (2, 2));
}

#[tokio::test]
async fn outbound_calls_follow_no_redirect_and_have_size_and_time_limits() {
    let app = TestApp::with(&[("KEYWARD_PROVIDER_TIMEOUT_SECONDS", "2")]).await;
    let elsewhere = FakeProvider::answering([service_reply("Hello.")]).await;
    let replies = [
        ResponseTemplate::new(307).insert_header("location", elsewhere.url()),
        service_reply(&"x".repeat(3 << 20)),
        service_reply("Late.").set_delay(std::time::Duration::from_secs(60)),
    ];
    let _provider = app.with_provider("http", replies).await;
    app.chat(&app.owner, "Hi").await.refused(502, "redirect");
    app.chat(&app.owner, "Hi").await.refused(502, "2 MiB");
    app.chat(&app.owner, "Hi").await.refused(504, "within 2 s");
    assert_eq!(elsewhere.calls().await, 0);
}

#[tokio::test]
async fn clearing_a_relays_username_drops_its_password() {
    let app = TestApp::start().await;
    let relay = json!({ "type": "smtp", "url": "smtp://127.0.0.1:1", "username": "mailer", "secret": "password" });
    let path = format!("/v1/integrations/{}", app.create("/v1/integrations", relay).await);
    assert_eq!(field(&app.owner.patch(&path, json!({ "username": null })).await.ok(), "username"), Value::Null);
    assert_eq!(app.database().count("integrations WHERE sealed_secret IS NOT NULL").await, 0);
}
