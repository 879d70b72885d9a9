use crate::support::*;

#[tokio::test]
async fn past_its_limit_a_key_gets_a_429_over_rest_and_mcp_and_other_keys_do_not() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "rateLimitPerMinute": 2 })).await;
    for remaining in ["1", "0"] {
        let reply = key.get("/v1/agents").await;
        assert_eq!(
            (reply.status, reply.header("x-ratelimit-limit"), reply.header("x-ratelimit-remaining")),
            (200, "2", remaining)
        );
        assert!(reply.header("x-ratelimit-reset").parse::<i64>().unwrap() > jiff::Timestamp::now().as_second());
    }
    for reply in [key.get("/v1/agents").await, key.call("list_agents", json!({})).await] {
        reply.refused(429, "2 calls per minute");
        assert!((1..=31).contains(&reply.header("retry-after").parse::<u32>().unwrap()));
    }
    assert_eq!(app.account_key_with(json!({})).await.get("/v1/agents").await.header("x-ratelimit-limit"), "2000");
}

#[tokio::test]
async fn a_key_cannot_have_more_than_the_servers_limit() {
    let app = TestApp::with(&[("KEYWARD_RATE_LIMIT_PER_MINUTE", "50")]).await;
    let key = app.account_key_with(json!({ "rateLimitPerMinute": 5000 })).await;
    assert_eq!(key.get("/v1/agents").await.header("x-ratelimit-limit"), "50");
}
