use crate::support::*;

#[tokio::test]
async fn a_key_works_only_from_its_allowed_ip_addresses() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "allowedIps": ["2001:db8::/32", " 127.0.0.0/8 "] })).await;
    key.get("/v1/agents").await.ok();
    app.owner.patch(&key.path, json!({ "allowedIps": ["203.0.113.10"] })).await.ok();
    key.get("/v1/agents").await.refused(401, "IP address (127.0.0.1)");
    app.owner.patch(&key.path, json!({ "allowedIps": [] })).await.ok();
    key.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn forwarded_for_is_ignored_unless_the_peer_is_a_trusted_proxy() {
    let app = TestApp::with(&[("KEYWARD_TRUSTED_PROXIES", "10.0.0.0/8")]).await;
    let key = app.account_key_with(json!({ "allowedIps": ["203.0.113.10"] })).await;
    key.header("x-forwarded-for", "203.0.113.10").get("/v1/agents").await.refused(401, "(127.0.0.1)");
}

#[tokio::test]
async fn forwarded_for_is_read_from_the_right_past_trusted_proxies() {
    let app = TestApp::with(&[("TRUSTED_PROXIES", "127.0.0.1, 10.0.0.0/8")]).await;
    let key = app.account_key_with(json!({ "allowedIps": ["203.0.113.10", "2001:db8::/32"] })).await;
    let cases = [
        ("203.0.113.10", 200),
        ("198.51.100.1, 203.0.113.10, 10.1.2.3", 200),
        ("nonsense,203.0.113.10:4711", 200),
        ("::ffff:203.0.113.10", 200),
        ("[2001:db8::7]:443", 200),
        ("203.0.113.10, 198.51.100.1", 401),
        ("203.0.113.10, unknown", 401),
        ("", 401),
    ];
    for (header, status) in cases {
        assert_eq!(key.header("x-forwarded-for", header).get("/v1/agents").await.status, status, "{header}");
    }
}
