use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn counts_and_usage_add_up_and_stay_within_the_callers_workspaces() {
    let app = TestApp::start().await;
    let _provider = app.with_provider("http", [failure(400, "Free."), service_reply("Hello.")]).await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    for client in [&key, &*key, &*key, &app.owner] {
        app.chat(client, "Hi").await;
    }
    app.database()
        .execute("UPDATE charges SET created_at = created_at - CAST(86400000 AS BIGINT) * 40 WHERE key_id IS NULL")
        .await;

    let counts = app.owner.call("get_account", json!({})).await.tool_output()["counts"].clone();
    assert_eq!(
        json!([
            counts["agents"],
            counts["conversations"],
            counts["waitingConversations"],
            counts["messages"],
            counts["activeKeys"]
        ]),
        json!([1, 4, 1, 7, 3])
    );
    let usage = app.owner.get("/v1/usage").await.ok();
    assert_eq!(
        json!([usage["totalCredits"], usage["creditsThisMonth"], usage["byDay"][0]["credits"]]),
        json!([2, 2, 2])
    );
    let usage = app.owner.get("/v1/usage?days=60").await.ok();
    assert_eq!(usage["byKey"], json!([{ "apiKeyId": key.id, "credits": 2 }, { "apiKeyId": null, "credits": 1 }]));
    assert_eq!(
        (&usage["byAgent"], usage["byDay"].as_array().unwrap().len()),
        (&json!([{ "agentId": app.agent_id, "credits": 3 }]), 2)
    );

    let outsider = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [] })).await;
    assert_eq!(
        json!([
            outsider.get("/v1/usage").await.ok()["totalCredits"],
            outsider.get("/v1/account").await.ok()["counts"]["messages"]
        ]),
        json!([0, 0])
    );
    assert_eq!(outsider.list("/v1/account/logs").await.len(), 0);
}

#[tokio::test]
async fn the_monthly_allowance_is_exact_across_callers_and_renews() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    assert_eq!(
        app.owner.get("/v1/subscriptions").await.ok(),
        json!({ "monthlyCredits": null, "rateLimitPerMinute": null, "currency": null, "creditsPerUnit": null, "defaultModelCredits": null })
    );
    app.owner.patch("/v1/subscriptions", json!({ "monthlyCredits": 5 })).await.ok();
    let key = app.agent_key(&AGENT_SCOPES).await;
    futures::future::join_all((0..20).map(|index| app.chat(if index % 2 == 0 { &key } else { &app.owner }, "Hi")))
        .await;
    assert_eq!(provider.calls().await, 5);
    app.chat(&key, "Hi").await.refused(402, "monthlyCredits");
    assert_eq!(app.owner.list("/v1/notifications").await[0]["type"], "plan.used_up");
    app.database().execute("UPDATE organization_meters SET month_start = month_start - 1").await;
    app.chat(&key, "Hi").await.ok();
}

#[tokio::test]
async fn the_plans_rate_limit_applies_to_existing_keys_immediately() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "rateLimitPerMinute": 100 })).await;
    key.get("/v1/agents").await.ok();
    app.owner.patch("/v1/subscriptions", json!({ "rateLimitPerMinute": 1 })).await.ok();
    assert_eq!(key.get("/v1/agents").await.header("x-ratelimit-limit"), "1");
    key.get("/v1/agents").await.refused(429, "1 calls per minute");
}
