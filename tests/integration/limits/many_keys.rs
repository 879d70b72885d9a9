//! The audit log and the usage are complete when one batch has the calls of very many keys.

use futures::future::join_all;

use crate::support::*;

#[tokio::test]
async fn rows_that_are_indexed_by_shard_are_listed_in_order_and_counted_once() {
    let mut app = TestApp::start().await;
    // There are more keys than shards, so some keys share one.
    let new_key = async |_| app.key_of_agent(&app.new_agent().await, json!({})).await;
    let keys = join_all((0..135).map(new_key)).await;
    let read = async |key: &Key| key.call("get_agent_config", json!({})).await.tool_output();
    let audited = async |count| app.database().count("audit WHERE action = 'agent.read'").await == count;

    read(&keys[0]).await;
    eventually("the first row is written", async || audited(1).await).await;
    // The writer retries a failed batch, and everything that queues up meanwhile is its next batch.
    app.database().execute("ALTER TABLE audit RENAME TO elsewhere").await;
    read(&keys[0]).await;
    eventually("the write has failed", async || app.node.log().contains("INSERT INTO audit")).await;
    join_all(keys.iter().chain(&keys[..1]).map(read)).await;
    app.database().execute("ALTER TABLE elsewhere RENAME TO audit").await;
    eventually("the rows are written", async || audited(138).await).await;
    read(&keys[0]).await;
    app.node.stop().await;
    assert_eq!(app.database().count("audit WHERE key_shard IS NOT NULL AND agent_shard IS NOT NULL").await, 136);
    app.restart(&[]).await;

    let agent_id = text(&keys[0].created["agentId"]);
    let expected = format!("SELECT id FROM audit WHERE key_id = '{}' ORDER BY id DESC", keys[0].id);
    let expected = app.database().texts(&expected).await;
    for filter in [format!("apiKeyId={}", keys[0].id), format!("agentId={agent_id}&action=agent.read")] {
        let (mut listed, mut cursor) = (Vec::new(), String::new());
        for _ in 0..3 {
            let page = app.owner.get(&format!("/v1/audit?{filter}&limit=2{cursor}")).await.ok();
            listed.extend(ids(page["data"].as_array().unwrap()));
            cursor = page["nextCursor"].as_str().map(|next| format!("&cursor={next}")).unwrap_or_default();
        }
        assert_eq!((listed.len(), &listed, cursor.as_str()), (5, &expected, ""), "{filter}");
    }
    let rows_of = async |key: &Key| app.owner.list(&format!("/v1/audit?apiKeyId={}", key.id)).await.len();
    assert_eq!(join_all(keys[1..].iter().map(rows_of)).await, [1; 134]);

    eventually("the usage is merged", async || app.database().count("pending_usage").await == 0).await;
    assert_eq!(app.database().texts("SELECT CAST(SUM(requests) AS TEXT) FROM key_calls").await, ["139"]);
    let usage = app.owner.get(&format!("{}/usage", keys[1].path)).await.ok();
    let figures = ["totalRequests", "lastSeenIp", "usedScopes"].map(|name| usage[name].clone());
    assert_eq!(json!(figures), json!([1, "127.0.0.1", ["agent:config:read"]]));
}
