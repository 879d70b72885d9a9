//! The `labels` and `workspaceId` filters of `GET /v1/account/api_keys`.

use super::{ACCOUNT, as_v1_sdk};
use crate::support::*;

/// Follows the cursors as the SDK does, and returns the names on each page.
async fn pages(client: &Client, query: &str) -> Value {
    let (mut pages, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = as_v1_sdk(client).get(&format!("{ACCOUNT}?{query}&cursor={cursor}")).await.ok();
        pages.push(
            page["items"].as_array().unwrap().iter().map(|key| text(&key["metadata"]["name"])).collect::<Value>(),
        );
        cursor = text(&page["pagination"]["nextCursor"]);
        if cursor.is_empty() {
            return pages.into();
        }
    }
}

#[tokio::test]
async fn labels_must_all_match_exactly_and_pages_are_full() {
    let app = TestApp::start().await;
    for (name, env, team) in [("a", "prod", "ai"), ("b", "Prod", "ai"), ("c", "prod", "web"), ("d", "prod", "ai")] {
        app.account_key_with(json!({ "name": name, "labels": { "env": env, "team": team } })).await;
    }
    for (query, expected) in [
        ("labels=env%3Dprod&limit=2", json!([["d", "c"], ["a"]])),
        ("labels=env%3Dprod&limit=2&sortOrder=asc", json!([["a", "c"], ["d"]])),
        ("labels=env%3Dprod,+team+%3D+ai,&limit=2", json!([["d", "a"]])),
        ("labels=env%3Dpro", json!([[]])),
    ] {
        assert_eq!(pages(&app.owner, query).await, expected, "{query}");
    }
    app.owner.get(&format!("{ACCOUNT}?labels=env:prod")).await.refused(400, "`env:prod` has no `=`");
    app.owner.get(&format!("{ACCOUNT}?labels=a%3Db&limit=0")).await.refused(400, "`limit` must be at least 1");
}

#[tokio::test]
async fn a_workspace_leaves_out_the_keys_of_other_workspaces() {
    let app = TestApp::start().await;
    let first = text(&app.init_output["workspaceId"]);
    let second = app.create("/v1/workspaces", json!({ "name": "Second" })).await;
    for (name, ids) in
        [("k first", json!([first])), ("k second", json!([second])), ("k all", Value::Null), ("k none", json!([]))]
    {
        app.account_key_with(json!({ "name": name, "workspaceIds": ids })).await;
    }
    app.agent_key_with(json!({ "name": "k agent" })).await;
    for (workspace, expected) in [
        (&first, json!([["k agent", "k none", "k all", "k first"]])),
        (&second, json!([["k none", "k all", "k second"]])),
    ] {
        let names = pages(&app.owner, &format!("workspaceId={workspace}")).await;
        let own: Vec<_> = names[0].as_array().unwrap().iter().filter(|name| text(name).starts_with("k ")).collect();
        assert_eq!(json!([own]), expected);
    }

    let limited = app.account_key_with(json!({ "scopes": ["read:api_keys"], "workspaceIds": [first] })).await;
    limited.get(&format!("{ACCOUNT}?workspaceId={first}")).await.ok();
    limited.get(&format!("{ACCOUNT}?workspaceId={second}")).await.refused(404, "`workspaceId`");
}

#[tokio::test]
async fn a_request_reads_at_most_1000_keys_and_its_cursor_reaches_the_rest() {
    let app = TestApp::start().await;
    let lines = (0..1001).map(|index| {
        let labels = json!({ "wanted": ([0, 500].contains(&index)).to_string() });
        json!({ "name": format!("k{index}"), "sha256": format!("{index:064x}"), "labels": labels }).to_string()
    });
    std::fs::write(app.installation.folder.path().join("keys.jsonl"), lines.collect::<Vec<_>>().join("\n")).unwrap();
    app.installation.cli(&["keys", "import", "keys.jsonl"]);
    assert_eq!(pages(&app.owner, "labels=wanted%3Dtrue").await, json!([["k500"], ["k0"]]));
}
