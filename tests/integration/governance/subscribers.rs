//! What happens to a webhook when the person or key that subscribed it is gone.

use crate::support::providers::*;
use crate::support::*;

async fn subscribe(client: &Client, receiver: &FakeProvider) -> String {
    let webhook = client.post("/v1/webhooks", json!({ "url": receiver.url(), "events": ["contact.created"] })).await;
    format!("/v1/webhooks/{}", text(&webhook.created()["id"]))
}

async fn calls_after_an_event(app: &TestApp, receiver: &FakeProvider) -> usize {
    app.create("/v1/contacts", json!({ "name": "Ann" })).await;
    app.finish_jobs().await;
    receiver.calls().await
}

async fn announced(app: &TestApp) -> usize {
    app.owner
        .list("/v1/notifications")
        .await
        .iter()
        .filter(|notice| notice["type"] == "webhook.subscriber_lost")
        .count()
}

#[tokio::test]
async fn a_removed_persons_webhook_is_handed_on_with_their_keys() {
    let app = TestApp::start().await;
    let (leaving, staying) = (app.person("member").await, app.person("member").await);
    let receiver = FakeProvider::answering([ok(json!({}))]).await;
    let webhook = subscribe(&leaving, &receiver).await;
    app.owner.delete(&format!("{}?transferTo={}", leaving.path, staying.id)).await.has_status(204);
    assert_eq!(app.owner.get(&webhook).await.ok()["subscriber"], staying.id);
    assert_eq!((calls_after_an_event(&app, &receiver).await, announced(&app).await), (1, 0));
}

#[tokio::test]
async fn a_webhook_without_a_subscriber_is_announced_once_and_resumes_only_when_its_url_is_set() {
    let mut app = TestApp::start().await;
    let (person, receiver) = (app.person("member").await, FakeProvider::answering([ok(json!({}))]).await);
    let (revoked, expired) = (app.account_key(&ACCOUNT_SCOPES).await, app.account_key(&ACCOUNT_SCOPES).await);
    let webhook = subscribe(&person, &receiver).await;
    let for_the_console = subscribe(&revoked, &receiver).await;
    subscribe(&expired, &receiver).await;
    app.owner.delete(&person.path).await.has_status(204);
    assert_eq!(announced(&app).await, 1);
    app.owner.delete(&revoked.path).await.has_status(204);
    assert_eq!(announced(&app).await, 2);
    app.database().execute(&format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", expired.id)).await;
    app.restart(&[]).await;
    eventually("the expiry was announced", async || announced(&app).await == 3).await;

    assert!(
        app.owner.patch(&webhook, json!({ "events": ["contact.created"] })).await.ok()["subscriberLostAt"].is_string()
    );
    assert_eq!(calls_after_an_event(&app, &receiver).await, 0);
    assert_eq!(app.owner.patch(&webhook, json!({ "url": receiver.url() })).await.ok().get("subscriberLostAt"), None);
    let page = for_the_console.replace("/v1", "/console/settings");
    Browser::of_owner(&app).await.submit(&page, "Take over", &[]).await.has_status(303);
    assert_eq!((calls_after_an_event(&app, &receiver).await, announced(&app).await), (2, 3));
}

#[tokio::test]
async fn a_webhook_without_a_subscriber_does_not_count_towards_the_limit() {
    let app = TestApp::start().await;
    let (key, receiver) = (app.account_key(&ACCOUNT_SCOPES).await, FakeProvider::answering([ok(json!({}))]).await);
    let lost = subscribe(&key, &receiver).await;
    app.owner.delete(&key.path).await.has_status(204);
    for _ in 0..50 {
        subscribe(&app.owner, &receiver).await;
    }
    app.owner.patch(&lost, json!({ "url": receiver.url() })).await.refused(409, "50 webhooks");
}

#[tokio::test]
async fn only_the_latest_webhooks_without_a_subscriber_list_the_events_that_they_miss() {
    let app = TestApp::start().await;
    let receiver = FakeProvider::answering([ok(json!({}))]).await;
    for _ in 0..2 {
        let key = app.account_key(&ACCOUNT_SCOPES).await;
        for _ in 0..30 {
            subscribe(&key, &receiver).await;
        }
        app.owner.delete(&key.path).await.has_status(204);
    }
    assert_eq!(calls_after_an_event(&app, &receiver).await, 0);
    assert_eq!(app.database().count("deliveries WHERE status = 'skipped' AND error LIKE '%Take it over%'").await, 50);
}
