//! HTTP as real clients send it. `keys::allowed_ips` covers forwarded and IPv4-mapped IP addresses.

use crate::support::*;

/// One key for the agent MCP endpoint and one for the account MCP endpoint.
async fn both_endpoints(app: &TestApp) -> [Key; 2] {
    [app.agent_key_with(json!({})).await, app.account_key_with(json!({})).await]
}

#[tokio::test]
async fn the_reply_is_json_whenever_accept_allows_it_whatever_the_content_type() {
    let app = TestApp::start().await;
    for key in both_endpoints(&app).await {
        let expected = non_empty(key.header("accept", "application/json, text/event-stream").tools().await);
        let variants = [
            ("accept", "application/json"),
            ("accept", "*/*"),
            ("accept", "Application/JSON;q=0.9, text/event-stream"),
            ("content-type", "application/json; charset=utf-8"),
            ("content-type", "application/x-www-form-urlencoded"),
        ];
        for (name, value) in variants {
            let reply = key.header(name, value).rpc("tools/list", json!({})).await;
            assert_eq!(
                (reply.header("content-type"), &reply.rpc_result()["tools"]),
                ("application/json", &json!(expected)),
                "{value}"
            );
        }
        let streamed = key.header("accept", "text/event-stream").rpc("tools/list", json!({})).await.events();
        assert_eq!(streamed[0]["result"]["tools"], json!(expected));
    }
}

#[tokio::test]
async fn a_trailing_slash_is_served_without_a_redirect() {
    let app = TestApp::start().await;
    for key in both_endpoints(&app).await {
        assert_eq!(key.at_endpoint(&format!("{}/", key.endpoint)).tools().await, non_empty(key.tools().await));
    }
    assert_eq!(app.owner.list("/v1/api_keys/?limit=1").await.len(), 1);
}

#[tokio::test]
async fn get_and_delete_on_an_endpoint_are_a_405_with_allow() {
    let app = TestApp::start().await;
    for key in both_endpoints(&app).await {
        for reply in [key.get(&key.endpoint).await, key.delete(&key.endpoint).await] {
            reply.refused(405, "method_not_allowed");
            assert_eq!(reply.header("allow"), "POST");
        }
    }
}

#[tokio::test]
async fn a_preflight_needs_no_key_and_obeys_the_same_origin_list_as_the_post() {
    let app =
        TestApp::with(&[("KEYWARD_ALLOWED_ORIGINS", "https://app.example.com/, https://b.example.com:8443")]).await;
    for key in both_endpoints(&app).await {
        let preflight = app
            .anonymous()
            .header("access-control-request-method", "POST")
            .header("access-control-request-headers", "authorization,mcp-name");
        for origin in ["https://app.example.com", "https://b.example.com:8443", &app.node.url] {
            let reply = preflight.header("origin", origin).send("OPTIONS", &key.endpoint, Value::Null).await;
            assert_eq!((reply.status, reply.header("access-control-allow-origin")), (200, origin));
            assert_eq!(reply.header("access-control-allow-headers"), "authorization,mcp-name");
            let reply = key.header("origin", origin).rpc("ping", json!({})).await;
            assert_eq!((reply.status, reply.header("access-control-allow-origin")), (200, origin));
        }
        for origin in [
            "https://evil.example",
            "http://app.example.com",
            "https://app.example.com.evil.example",
            "https://b.example.com",
            "null",
        ] {
            for reply in [
                preflight.header("origin", origin).send("OPTIONS", &key.endpoint, Value::Null).await,
                key.header("origin", origin).rpc("ping", json!({})).await,
            ] {
                reply.refused(403, "KEYWARD_ALLOWED_ORIGINS");
                assert_eq!(reply.header("access-control-allow-origin"), "");
            }
        }
    }
}

#[tokio::test]
async fn the_public_host_is_served_and_a_refused_hosts_error_names_the_setting() {
    let app = TestApp::with(&[("KEYWARD_PUBLIC_URL", "https://keys.example.com/")]).await;
    for key in both_endpoints(&app).await {
        for host in ["keys.example.com", "KEYS.example.com:443", "localhost:8080", "[::1]"] {
            key.header("host", host)
                .header("origin", "https://keys.example.com")
                .rpc("ping", json!({}))
                .await
                .rpc_result();
        }
        key.header("origin", "http://localhost:3000")
            .rpc("ping", json!({}))
            .await
            .refused(403, "KEYWARD_ALLOWED_ORIGINS");
        for host in ["evil.example", "keys.example.com.evil.example", "localhost.evil.example"] {
            key.header("host", host).rpc("ping", json!({})).await.refused(403, "KEYWARD_PUBLIC_URL");
        }
    }
    for probe in ["/healthz", "/readyz"] {
        app.anonymous().header("host", "balancer.internal").get(probe).await.ok();
    }
}

#[tokio::test]
async fn an_unknown_well_known_path_is_a_json_404() {
    let app = TestApp::start().await;
    for path in ["/.well-known/openid-configuration", "/.well-known/made-up/v1/mcp"] {
        app.anonymous().get(path).await.refused(404, "not_found");
    }
}

#[tokio::test]
async fn a_key_is_accepted_in_either_header_and_in_both_if_they_match() {
    let app = TestApp::start().await;
    let (secret, other) = (app.account_key_with(json!({})).await.secret, text(&app.init_output["accountKey"]));
    for value in [format!("bearer {secret}"), format!("BEARER   {secret} ")] {
        app.anonymous().header("authorization", &value).get("/v1/agents").await.ok();
    }
    app.anonymous().header("X-API-Key", &secret).get("/v1/agents").await.ok();
    app.bearer(&secret).header("x-api-key", &secret).get("/v1/agents").await.ok();
    app.bearer(&secret).header("x-api-key", &other).get("/v1/agents").await.refused(400, "two different keys");
    app.anonymous().header("authorization", &secret).get("/v1/agents").await.refused(401, "Bearer KEY");
}

#[tokio::test]
async fn an_unexpanded_variable_in_place_of_a_key_is_reported_as_unset() {
    let app = TestApp::start().await;
    for credential in ["${KEY}", "${env:KEYWARD_KEY}", "$KEYWARD_KEY", "%KEY%", "undefined", ""] {
        app.bearer(credential).rpc("ping", json!({})).await.refused(401, "looks unset");
    }
}

#[tokio::test]
async fn an_expiry_is_compared_as_an_instant_and_a_date_means_midnight_utc() {
    let app = TestApp::start().await;
    for typed in ["2999-06-01", "2999-06-01T02:00:00+02:00", "2999-05-31T19:00:00-05:00", " 2999-06-01 00:00:00z"] {
        assert_eq!(
            app.account_key_with(json!({ "expiresAt": typed })).await.created["expiresAt"],
            "2999-06-01T00:00:00.000Z"
        );
    }
    // The local time is five hours ahead of UTC now, but the +06:00 offset puts the instant in the past.
    let wall_clock = (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(5)).to_string().replace('Z', "+06:00");
    for (typed, cause) in [
        (wall_clock.as_str(), "past"),
        ("2001-01-01", "past"),
        ("next week", "not a time"),
        ("01/02/2999", "not a time"),
        ("2999-02-30", "not a time"),
    ] {
        let reply = app.owner.post("/v1/api_keys", json!({ "name": "k", "expiresAt": typed })).await;
        reply.refused(400, cause);
        reply.refused(400, "`expiresAt`");
    }
}
