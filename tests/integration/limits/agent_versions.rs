use wiremock::ResponseTemplate;

use crate::support::providers::FakeProvider;
use crate::support::*;

async fn edit_often(app: &TestApp, key: &Key) {
    for edit in 0..50 {
        key.patch(&app.agent_path, json!({ "tone": edit.to_string() })).await.ok();
    }
}

#[tokio::test]
async fn many_edits_keep_only_the_latest_versions_and_the_one_from_before_the_key_began() {
    let app = TestApp::start().await;
    app.owner.patch(&app.agent_path, json!({ "instructions": "a".repeat(99_000), "tone": "kind" })).await.ok();
    edit_often(&app, &app.agent_key(&["agent:config:write"]).await).await;
    let kept = app.database().count("activity WHERE LENGTH(earlier_config) > 99000").await;
    assert!((11..=12).contains(&kept), "{kept} versions");

    let changes = app.owner.list(&app.agent_subpath("activity?type=agent.updated&limit=100")).await;
    let restore = async |newer: usize| {
        app.owner.post(&app.agent_subpath("restore"), json!({ "activityId": changes[newer]["id"] })).await
    };
    assert_eq!((changes.len(), &restore(0).await.ok()["tone"]), (51, &json!("48")));
    assert_eq!(restore(49).await.ok()["tone"], "kind");
    restore(30).await.refused(409, "no longer kept");
}

#[tokio::test]
async fn a_key_cannot_push_out_another_keys_version_and_many_keys_add_only_a_few_checkpoints() {
    let app = TestApp::start().await;
    let new_key = async || app.agent_key(&["agent:config:write"]).await;
    new_key().await.patch(&app.agent_path, json!({ "instructions": "a".repeat(99_000), "tone": "kind" })).await.ok();
    edit_often(&app, &new_key().await).await;
    let changes = app.owner.list(&app.agent_subpath("activity?type=agent.updated&limit=100")).await;
    for edit in 0..8 {
        new_key().await.patch(&app.agent_path, json!({ "tone": edit.to_string() })).await.ok();
    }
    assert_eq!(app.database().count("activity WHERE is_checkpoint").await, 5);
    let restored = app.owner.post(&app.agent_subpath("restore"), json!({ "activityId": changes[49]["id"] })).await;
    assert_eq!(restored.ok()["tone"], "kind");
}

#[tokio::test]
async fn a_receiver_that_is_down_waits_for_only_the_latest_large_updates() {
    let app = TestApp::start().await;
    app.owner.patch(&app.agent_path, json!({ "instructions": "a".repeat(99_000) })).await.ok();
    let receiver = FakeProvider::answering([ResponseTemplate::new(503).insert_header("retry-after", "3600")]).await;
    app.create("/v1/webhooks", json!({ "url": receiver.url(), "events": ["agent.updated"] })).await;
    edit_often(&app, &app.agent_key(&["agent:config:write"]).await).await;
    assert_eq!(app.database().count("deliveries WHERE payload IS NOT NULL").await, 10);
    assert_eq!(app.database().count(r#"deliveries WHERE payload LIKE '%"tone":"49"%'"#).await, 1);
}
