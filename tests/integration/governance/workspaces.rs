use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_key_for_one_workspace_sees_no_events_search_results_pages_or_counts_from_another() {
    let app = TestApp::start().await;
    let own = app.create("/v1/workspaces", json!({ "name": "Own" })).await;
    let key = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [own] })).await;
    let receiver = FakeProvider::answering([ok(json!({}))]).await;
    let events = ["message.received", "run.completed", "contact.created", "agent.updated", "key.created"];
    let webhook =
        text(&key.post("/v1/webhooks", json!({ "url": receiver.url(), "events": events })).await.created()["id"]);

    let (_provider, mailbox) = (app.with_working_agent().await, app.mailbox().await);
    for _ in 0..2 {
        mailbox.receive("ann@example.com", "", "Hats").await;
    }
    app.create("/v1/notes", json!({ "body": "Hats" })).await;
    let _keys = (app.agent_key_with(json!({})).await, app.account_key_with(json!({})).await);
    app.finish_jobs().await;

    let cursor = text(&app.owner.get("/v1/messages?limit=1").await.ok()["nextCursor"]);
    let lists = [
        "messages?query=hats",
        "conversations?query=hats",
        "notes?query=hats",
        "contacts?query=ann",
        "api_keys",
        &format!("messages?cursor={cursor}"),
        &format!("webhooks/{webhook}/deliveries"),
    ];
    for list in lists {
        assert_eq!(
            (key.list(&format!("/v1/{list}")).await.len(), app.owner.list(&format!("/v1/{list}")).await.is_empty()),
            (0, false),
            "{list}"
        );
    }
    let counts = key.get("/v1/account").await.ok()["counts"].clone();
    assert!(non_empty(counts.as_object().unwrap().values()).into_iter().all(|count| count == 0), "{counts}");
    assert_eq!((&key.get("/v1/usage").await.ok()["totalCredits"], receiver.calls().await), (&json!(0), 0));

    assert_eq!(key.post("/v1/contacts", json!({ "name": "Own" })).await.created()["workspaceId"], own);
    app.finish_jobs().await;
    assert_eq!(receiver.calls().await, 1);
}

#[tokio::test]
async fn moving_an_agent_moves_its_conversations_and_removes_its_contact_access() {
    let app = TestApp::start().await;
    let other = app.create("/v1/workspaces", json!({ "name": "Other" })).await;
    let message = app.mailbox().await.receive("ann@example.com", "", "Hi").await;
    let agent_key = app.agent_key(&AGENT_SCOPES).await;
    let key = app
        .account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [app.init_output["workspaceId"]] }))
        .await;
    key.patch(&app.agent_path, json!({ "workspaceId": other })).await.refused(404, "workspace");
    key.get(&format!("/v1/messages/{}", text(&message["id"]))).await.ok();

    app.owner.patch(&app.agent_path, json!({ "workspaceId": other })).await.ok();
    key.get(&format!("/v1/messages/{}", text(&message["id"]))).await.refused(404, "message");
    assert_eq!(agent_key.list(&app.agent_subpath("contacts")).await.len(), 0);
    let access = format!("/v1/contacts/{}/access", ids(&app.owner.list("/v1/contacts").await)[0]);
    app.owner.post(&access, json!({ "agentId": app.agent_id })).await.refused(409, "another workspace");
}

#[tokio::test]
async fn only_an_empty_workspace_that_is_not_the_last_can_be_deleted() {
    let app = TestApp::start().await;
    let first = format!("/v1/workspaces/{}", text(&app.init_output["workspaceId"]));
    app.owner.delete(&first).await.refused(409, "last workspace");
    let second = app.create("/v1/workspaces", json!({ "name": "Second" })).await;
    app.owner.delete(&first).await.refused(409, "still has agents");
    app.owner.patch(&app.agent_path, json!({ "workspaceId": second })).await.ok();
    app.owner.delete(&first).await.has_status(204);
}
