use std::time::Duration;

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

/// The fields of a key that holds every scope and sees only the workspace of `app`'s first agent.
fn limited_to_first_workspace(app: &TestApp) -> Value {
    json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [app.init_output["workspaceId"]] })
}

#[tokio::test]
async fn a_limited_key_reads_rotates_and_deletes_itself_but_no_other_account_key() {
    let app = TestApp::start().await;
    let key = app.account_key_with(limited_to_first_workspace(&app)).await;
    let other = app.account_key_with(limited_to_first_workspace(&app)).await;
    key.get(&other.path).await.refused(404, "key");
    key.get(&format!("{}/usage", other.path)).await.refused(404, "key");
    assert_eq!(key.get(&key.path).await.ok()["id"], key.id);
    eventually("the key sees its own calls", async || {
        key.get(&format!("{}/usage", key.path)).await.ok()["totalRequests"] != 0
    })
    .await;

    let rotated = app.bearer(&text(&key.post(&format!("{}/rotate", key.path), json!({})).await.ok()["key"]));
    rotated.delete(&key.path).await.has_status(204);
    app.owner.get(&key.path).await.refused(404, "key");
}

#[tokio::test]
async fn a_limited_key_that_revokes_itself_revokes_a_minted_key_whose_agent_has_moved() {
    let app = TestApp::start().await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let parent = app.account_key_with(limited_to_first_workspace(&app)).await;
    let minted = app.key_from(parent.post(&app.agent_subpath("api-keys"), json!({ "name": "Minted" })).await.created());
    assert_eq!(minted.created["ownerId"], text(&parent.created["ownerId"]));
    let compat_reply = parent.get(&format!("/v1/account/api_keys/{}", minted.id)).await.body(200);
    assert!(compat_reply.contains(&format!("\"{}\"", text(&parent.created["name"]))), "{compat_reply}");

    let other = app.create("/v1/workspaces", json!({ "name": "Other" })).await;
    app.owner.patch(&app.agent_path, json!({ "workspaceId": other })).await.ok();
    parent.post(&format!("{}/deactivate", parent.path), json!({})).await.ok();
    assert!(app.metadata(&minted).await["revokedAt"].is_string());
}

#[tokio::test]
async fn limits_on_the_whole_organization_count_what_a_limited_key_cannot_see() {
    let app = TestApp::start().await;
    let own = app.create("/v1/workspaces", json!({ "name": "Own" })).await;
    let key = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "workspaceIds": [own] })).await;

    let inbox = |agent_id: &Value| json!({ "agentId": agent_id, "address": "help@shop.example" });
    app.create("/v1/inboxes", inbox(&json!(app.agent_id))).await;
    let own_agent = key.post("/v1/agents", json!({ "name": "Own" })).await.created();
    key.post("/v1/inboxes", inbox(&own_agent["id"])).await.refused(409, "Another inbox has this `address`");

    let webhook = json!({ "url": "http://127.0.0.1:1", "events": ["run.failed"] });
    for _ in 0..50 {
        app.create("/v1/webhooks", webhook.clone()).await;
    }
    assert_eq!(key.list("/v1/webhooks").await.len(), 0);
    key.post("/v1/webhooks", webhook).await.refused(409, "50 webhooks");
}

#[tokio::test]
async fn deleting_a_contact_deletes_the_grant_of_an_agent_that_has_moved() {
    let app = TestApp::start().await;
    let key = app.account_key_with(limited_to_first_workspace(&app)).await;
    let contact = format!("/v1/contacts/{}", app.create("/v1/contacts", json!({ "name": "Ann" })).await);
    key.post(&format!("{contact}/access"), json!({ "agentId": app.agent_id })).await.created();
    let other = app.create("/v1/workspaces", json!({ "name": "Other" })).await;
    app.owner.patch(&app.agent_path, json!({ "workspaceId": other })).await.ok();

    assert_eq!(app.database().count("grants").await, 1);
    key.delete(&contact).await.has_status(204);
    assert_eq!(app.database().count("grants").await, 0);
}

#[tokio::test]
async fn a_grant_is_revoked_even_if_its_agent_moves_during_the_request() {
    let app = TestApp::start().await;
    let key = app.account_key_with(limited_to_first_workspace(&app)).await;
    let access = format!("/v1/contacts/{}/access", app.create("/v1/contacts", json!({ "name": "Ann" })).await);
    key.post(&access, json!({ "agentId": app.agent_id })).await.created();
    let other = app.create("/v1/workspaces", json!({ "name": "Other" })).await;

    // The request passes its access check, and its write then waits until the move is committed.
    let database = app.database();
    let lock = if database.is_postgres() { "LOCK TABLE grants IN EXCLUSIVE MODE;" } else { "" };
    let move_agent = format!("{lock} UPDATE agents SET workspace_id = '{other}'");
    let (is_locked, wait_for_lock) = tokio::sync::oneshot::channel();
    let moving = database.execute_and_hold(&move_agent, async {
        is_locked.send(()).unwrap();
        tokio::time::sleep(Duration::from_millis(500)).await;
    });
    let revoking = async {
        wait_for_lock.await.unwrap();
        key.delete(&format!("{access}/{}", app.agent_id)).await
    };
    let ((), reply) = tokio::join!(moving, revoking);

    // On a slow machine the move may be committed before the access check, which then refuses the request.
    let outcome = (reply.status, database.count("grants").await);
    assert!(matches!(outcome, (204, 0) | (404, 1)), "{outcome:?}");
}
