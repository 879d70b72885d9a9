use crate::support::*;

#[tokio::test]
async fn after_a_clean_stop_the_audit_and_the_usage_both_match_the_calls() {
    let mut app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let key = app.agent_key(&["agent:config:read", "agent:activity:read", "agent:trigger"]).await;
    let round = async |_| {
        key.get(&app.agent_path).await.ok();
        key.call("get_agent_config", json!({})).await.tool_output();
        key.call("get_agent_config", json!({})).await.tool_output();
        key.patch(&app.agent_path, json!({})).await.refused(403, "");
    };
    futures::future::join_all((0..60).map(round)).await;
    app.chat(&key, "Hi").await.ok();
    app.node.stop().await;
    app.restart(&[]).await;

    let export = app.owner.get(&format!("/v1/audit.csv?apiKeyId={}", key.id)).await;
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(export.body(200).as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!((rows.len(), rows.iter().filter(|row| row["decision"] == "deny").count()), (241, 60));
    let usage = app.owner.get(&format!("{}/usage?days=7", key.path)).await.ok();
    let figures =
        ["totalRequests", "denied", "creditsSpent", "lastSeenIp", "unusedScopes"].map(|field| usage[field].clone());
    assert_eq!(json!(figures), json!([241, 60, 1, "127.0.0.1", ["agent:activity:read"]]));
    assert_eq!(
        (&usage["byRoute"][0], usage["byDay"].as_array().unwrap().len()),
        (&json!({ "route": "get_agent_config", "count": 120 }), 7)
    );

    let mut latencies: Vec<f64> = rows.iter().map(|row| row["latencyMs"].parse().unwrap()).collect();
    latencies.sort_by(f64::total_cmp);
    let (exact, estimate) =
        (latencies[(latencies.len() * 95).div_ceil(100) - 1], usage["p95LatencyMs"].as_f64().unwrap());
    assert!((estimate / exact - 1.0).abs() < 0.1, "{estimate} for {exact}");
}

#[tokio::test]
async fn the_audit_log_can_be_filtered_and_keeps_a_deleted_keys_rows() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({})).await;
    key.get(&app.agent_path).await.ok();
    key.get("/v1/agents").await.refused(403, "");
    app.owner.delete(&key.path).await.has_status(204);
    let count = async |filter: &str| app.owner.list(&format!("/v1/audit?apiKeyId={}&{filter}", key.id)).await.len();
    eventually("the rows were written", async || count("").await == 2).await;
    let filters = [
        ("decision=deny", 1),
        ("action=agent.read", 1),
        (&format!("agentId={}", app.agent_id), 2),
        ("since=2001-01-01&until=2999-01-01", 2),
        ("since=2999-01-01", 0),
        ("until=2001-01-01", 0),
    ];
    for (filter, expected) in filters {
        assert_eq!(count(filter).await, expected, "{filter}");
    }
}

#[tokio::test]
async fn the_csv_export_escapes_a_name_that_looks_like_a_formula() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({ "name": "=HYPERLINK(\"x\",\"y\")" })).await;
    key.get("/v1/agents").await.ok();
    let export = async || app.owner.get(&format!("/v1/audit.csv?apiKeyId={}", key.id)).await;
    eventually("the row was written", async || export().await.text.lines().count() == 2).await;
    assert!(export().await.text.contains(",\"'=HYPERLINK(\"\"x\"\",\"\"y\"\")\","));
}

#[tokio::test]
async fn audit_rows_past_their_retention_are_deleted() {
    let mut app = TestApp::start().await;
    let id_at = |days: u64| {
        format!(
            "audit_{}",
            ulid::Ulid::from_parts(jiff::Timestamp::now().as_millisecond() as u64 - days * 86_400_000, 0)
        )
    };
    for days in [89, 91] {
        let copy = format!(
            "SELECT '{}', organization_id, actor, 'old', decision, transport, 0, request_id, 0 FROM audit WHERE action = 'organization.create'",
            id_at(days)
        );
        app.database().execute(&format!("INSERT INTO audit (id, organization_id, actor, action, decision, transport, latency_micros, request_id, created_at) {copy}")).await;
    }
    app.restart(&[]).await;
    eventually("the older row was deleted", async || app.database().count("audit WHERE action = 'old'").await == 1)
        .await;
}

#[tokio::test]
async fn an_unknown_credential_is_counted_in_metrics_but_not_audited() {
    let app = TestApp::with(&[("KEYWARD_METRICS_LISTEN", "0")]).await;
    let metrics = Client::new(app.node.log().split("metrics at ").nth(1).unwrap().split("/metrics").next().unwrap());
    for _ in 0..3 {
        app.bearer("unknown").get("/v1/agents").await.refused(401, "");
    }
    let page = metrics.get("/metrics").await.text;
    assert!(
        page.contains("keyward_unknown_credentials_total 3")
            && page.contains("keyward_calls_total{action=\"auth.login\""),
        "{page}"
    );
    assert_eq!(app.database().count("audit WHERE decision = 'deny'").await, 0);
    app.anonymous().get("/metrics").await.refused(404, "");
}

#[tokio::test]
async fn the_audit_row_of_a_denied_call_records_its_agent_and_resource() {
    let app = TestApp::start().await;
    let (key, conversation) = (app.account_key(&["read:agents"]).await, "conv_01ARZ3NDEKTSV4RRFFQ69G5FAV");
    key.get(&app.agent_subpath(&format!("conversations/{conversation}"))).await.refused(403, "read:messages");
    let denials = format!("/v1/audit?decision=deny&agentId={}", app.agent_id);
    eventually("the row is written", async || !app.owner.list(&denials).await.is_empty()).await;
    assert_eq!(app.owner.list(&denials).await[0]["resourceId"], conversation);
}
