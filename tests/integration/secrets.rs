use sha2::{Digest, Sha256};

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn no_secret_reaches_the_database_the_trace_log_or_a_later_reply() {
    let model_key = "sk-default-model-key-987654321";
    let echoing = FakeProvider::answering([failure(401, &format!("Incorrect API key: {model_key}"))]).await;
    let settings = [
        ("KEYWARD_LOG", "trace"),
        ("KEYWARD_MODEL", "m"),
        ("KEYWARD_MODEL_URL", &echoing.url()),
        ("KEYWARD_MODEL_KEY", model_key),
    ];
    let mut app = TestApp::with(&settings).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let rotated = app.key_from(app.owner.post(&format!("{}/rotate", key.path), json!({})).await.ok());
    let session = app
        .anonymous()
        .post("/v1/auth/login", json!({ "email": "owner@example.com", "password": app.init_output["ownerPassword"] }))
        .await
        .ok();
    let service = app.owner.post("/v1/integrations", json!({ "type": "http", "url": echoing.url() })).await.created();

    let mut replies = vec![key.call("trigger_agent", json!({ "message": "Hi" })).await];
    let _provider = app.with_provider("anthropic", [failure(401, &format!("Bad key {SECRET}"))]).await;
    replies.push(app.chat(&rotated.header("idempotency-key", "once"), "Hi").await);
    replies.push(app.anonymous().header("x-api-key", &rotated.secret).get(&app.agent_path).await);
    replies.push(app.anonymous().get(&format!("/v1/{0}?key={0}", key.secret)).await);
    for path in ["/v1/api_keys", &key.path, "/v1/integrations", "/v1/activity", "/v1/notifications"] {
        replies.push(app.bearer(&text(&session["token"])).get(path).await);
    }
    replies[0].tool_error("Incorrect API key: [secret]");
    assert_eq!(replies[2..].iter().map(|reply| reply.status).collect::<Vec<_>>(), [200, 401, 200, 200, 200, 200, 200]);
    replies[1].refused(502, "Bad key [secret]");
    app.node.stop().await;

    let (database, log) = (app.database().dump(&[]).await, app.node.log());
    let replies: String = replies.iter().map(|reply| reply.text.as_str()).collect();
    assert!(
        log.contains("chat.conversation.message.create") && database.contains("Bad key"),
        "the log or the database dump lacks the test calls"
    );
    let printed = ["ownerPassword", "accountKey", "agentKey"].map(|field| text(&app.init_output[field]));
    let given =
        [&key.secret, &rotated.secret, SECRET, model_key, &text(&session["token"]), &text(&service["signingSecret"])]
            .map(String::from);
    for secret in printed.iter().chain(&given) {
        for (place, content) in [("the database", &database), ("the log", &log), ("a reply", &replies)] {
            assert!(!content.contains(secret.as_str()), "{secret} is in {place}");
        }
    }
    let outside_the_key_table = app.database().dump(&["api_keys"]).await + &log + &replies;
    for secret in [&key.secret, &rotated.secret] {
        let hash = hex::encode(Sha256::digest(secret));
        assert!(database.contains(&hash) && !outside_the_key_table.contains(&hash));
    }
}

#[tokio::test]
async fn libraries_do_not_log_what_callers_send() {
    let app = TestApp::with(&[("RUST_LOG", "trace"), ("KEYWARD_LOG_FORMAT", "json")]).await;
    let reply = app.owner.call("create_agent", json!({ "name": "n", "instructions": "the-door-code-is-4711" })).await;
    assert_eq!(reply.tool_output()["instructions"], "the-door-code-is-4711");
    let request_id = reply.header("x-request-id");
    assert!(!request_id.is_empty(), "{reply}");
    eventually("the call was logged", async || app.node.log().contains(request_id)).await;
    assert!(!app.node.log().contains("the-door-code"));
    app.node.log().lines().for_each(|line| assert!(serde_json::from_str::<Value>(line).is_ok(), "{line}"));
}
