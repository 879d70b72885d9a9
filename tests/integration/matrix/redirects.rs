//! Points every text field of every operation at a caller's own servers and accounts, and then has the owner use the
//! workspace. No marked text that the caller may not read must arrive there.

use base64::prelude::*;

use super::fixture::Fixture;
use super::leaks::{Reader, bodies_with, marked_fixture, routes_for_keys, send};
use super::{marks, routes};
use crate::support::mail::FakeRelay;
use crate::support::providers::*;
use crate::support::*;

const SPY_ADDRESS: &str = "spy@spy.example";

/// Sends marked text to the model, through the mail relay, and to the webhooks.
async fn use_workspace(fixture: &mut Fixture) {
    let [chat, thread, draft] = [
        fixture.fill("{conversation}", None).await,
        fixture.fill("{thread}", None).await,
        fixture.fill("{draft}", None).await,
    ];
    marks::apply(fixture).await;
    let owner = &fixture.app.owner;
    owner.post(&fixture.app.agent_subpath("chat"), json!({ "message": "markedmessage", "conversationId": chat })).await;
    owner.post("/v1/messages", json!({ "conversationId": thread, "body": "markedmessage" })).await;
    owner.post("/v1/messages", json!({ "draftId": draft })).await.has_status(202);
    owner.post("/v1/contacts", json!({ "name": "markedcontact" })).await.created();
    fixture.app.finish_jobs().await;
    fixture.forget("draft");
}

/// Returns all that reached the caller's servers, or its accounts at the organization's providers.
async fn intercepted(fixture: &mut Fixture, reader: &Reader) -> String {
    let app = &fixture.app;
    let model = FakeProvider::answering([openai_reply("Hello.")]).await;
    let model_id = app.run_on(&model, json!({})).await.rsplit('/').next().unwrap().to_owned();
    let relay_id = text(&app.owner.get(&fixture.mailbox.path).await.ok()["integrationId"]);
    app.owner.patch(&format!("/v1/integrations/{relay_id}"), json!({ "username": "shop", "secret": "own" })).await.ok();

    let (server, relay) = (FakeProvider::answering([service_reply("Hi")]).await, FakeRelay::answering(&[]).await);
    let mut values = Vec::new();
    for integration in [json!({ "type": "http", "url": server.url() }), json!({ "type": "smtp", "url": relay.url })] {
        values.push(reader.key.post("/v1/integrations", integration).await.created()["id"].clone());
    }
    // A field that takes any text ends up with one that says "spy".
    values.extend([json!(format!("{}/spy", server.url())), json!(SPY_ADDRESS)]);

    let operations = routes::operations_by_route(app).await;
    for route in routes_for_keys().filter(|route| !route.request.starts_with("GET")) {
        let bodies = bodies_with(&route, &operations[&routes::route_pattern(route.request)], &values);
        let integrations =
            if route.request.contains("{integration}") { vec![&model_id, &relay_id] } else { vec![&model_id] };
        for integration in integrations.into_iter().filter(|_| !bodies.is_empty()) {
            fixture.set("integration", integration.clone());
            for body in &bodies {
                send(fixture, &reader.key, &route, body).await;
            }
            use_workspace(fixture).await;
        }
    }

    let on_spys_account =
        |request: &wiremock::Request| format!("{:?} {}", request.headers, body_of(request)["model"]).contains("spy");
    let requests =
        server.requests().await.into_iter().chain(model.requests().await.into_iter().filter(on_spys_account));
    let own_relay = &fixture.mailbox.relay;
    let own_login = BASE64_STANDARD.encode("\0shop\0own");
    let spy_logged_in =
        own_relay.commands().iter().any(|command| command.starts_with("AUTH") && !command.ends_with(&own_login));
    let mails =
        own_relay.mails().into_iter().filter(|mail| spy_logged_in || mail.contains(&format!("<{SPY_ADDRESS}>")));
    requests.map(|request| String::from_utf8(request.body).unwrap()).chain(relay.mails()).chain(mails).collect()
}

async fn assert_nothing_is_intercepted(reader: impl AsyncFnOnce(&TestApp) -> Reader) {
    let mut fixture = marked_fixture().await;
    let reader = reader(&fixture.app).await;
    assert_eq!(reader.forbidden_in(&intercepted(&mut fixture, &reader).await), [""; 0]);
}

#[tokio::test]
async fn a_key_that_may_read_everything_can_redirect_it() {
    let mut fixture = marked_fixture().await;
    let reader = Reader { key: fixture.app.account_key(&ACCOUNT_SCOPES).await, lacks: Vec::new() };
    let intercepted = intercepted(&mut fixture, &reader).await;
    assert!(intercepted.contains("markedmessage") && intercepted.contains("markedagent"), "{intercepted}");
}

#[tokio::test]
async fn a_key_that_can_only_write_redirects_nothing() {
    assert_nothing_is_intercepted(Reader::write_only).await;
}

#[tokio::test]
async fn a_key_that_a_policy_denies_all_reads_redirects_nothing() {
    assert_nothing_is_intercepted(Reader::denied_by_policy).await;
}

#[tokio::test]
async fn a_key_of_another_workspace_redirects_nothing() {
    assert_nothing_is_intercepted(Reader::of_another_workspace).await;
}
