use crate::support::*;

#[tokio::test]
async fn refusals_past_the_rate_limit_share_a_row_with_a_count() {
    let app = TestApp::start().await;
    let limited = json!({ "rateLimitPerMinute": 2 });
    let (busy, revoked) = (app.account_key_with(limited.clone()).await, app.account_key_with(limited).await);
    app.owner.post(&format!("{}/deactivate", revoked.path), json!({})).await.ok();
    for (key, status, reason) in [(&busy, 429, "rate_limited"), (&revoked, 401, "unauthorized")] {
        let mut last = 0;
        for _ in 0..200 {
            last = key.get("/v1/agents").await.status;
        }
        assert_eq!(last, status);
        let usage = format!("{}/usage", key.path);
        eventually("the calls were counted", async || app.owner.get(&usage).await.ok()["totalRequests"] == 200).await;
        let rows = app.owner.list(&format!("/v1/audit?apiKeyId={}", key.id)).await;
        let counts: Vec<i64> = rows.iter().map(|row| row["count"].as_i64().unwrap()).collect();
        assert!(counts.len() < 8 && counts.iter().sum::<i64>() == 200, "{counts:?}");
        assert!(rows.iter().all(|row| row["count"] == 1 || (row["decision"] == "deny" && row["reason"] == reason)));
    }
}

#[tokio::test]
async fn refused_calls_do_not_use_up_the_rate_limit_of_the_keys_holder() {
    let app = TestApp::with(&[("KEYWARD_TRUSTED_PROXIES", "127.0.0.1")]).await;
    let key = app.account_key_with(json!({ "rateLimitPerMinute": 2, "allowedIps": ["127.0.0.1"] })).await;
    for _ in 0..5 {
        key.header("x-forwarded-for", "203.0.113.9").get("/v1/agents").await.refused(401, "IP address");
    }
    key.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn one_pass_of_retention_deletes_every_expired_row() {
    let mut app = TestApp::start().await;
    app.node.kill();
    // These ids are from 1970.
    app.database()
        .execute(
            "WITH RECURSIVE numbers (n) AS (SELECT 100000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 199999)
             INSERT INTO audit (id, organization_id, actor, action, decision, transport, latency_micros, request_id, created_at)
             SELECT (SELECT SUBSTR(MIN(id), 1, LENGTH(MIN(id)) - 26) FROM audit) || '00000000000000000000' || n,
                'old', 'system', 'request', 'allow', 'rest', 0, 'old', 0 FROM numbers",
        )
        .await;
    app.restart(&[]).await;
    let expired_rows = async || app.database().count("audit WHERE request_id = 'old'").await;
    eventually("the first pass had begun", async || expired_rows().await < 100_000).await;
    // A pass begins with the other tables, so this row stays until the second pass.
    app.database().execute("INSERT INTO used_confirmations VALUES ('marker', 'old', 0)").await;
    let second_pass_began = async || app.database().count("used_confirmations").await == 0;
    eventually("the first pass had ended", async || second_pass_began().await || expired_rows().await == 0).await;
    assert_eq!(expired_rows().await, 0);
    assert!(app.database().count("audit").await > 0);
}
