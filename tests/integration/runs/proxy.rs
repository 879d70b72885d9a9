//! The fake provider stands in for the proxy: a request to an `http` URL reaches a proxy as an ordinary request.

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn integrations_and_webhooks_go_through_the_proxy() {
    let (proxy, target) = (
        FakeProvider::answering([openai_reply("By proxy.")]).await,
        FakeProvider::answering([openai_reply("Direct.")]).await,
    );
    let app = TestApp::with(&[("KEYWARD_OUTBOUND_PROXY", &proxy.url().replace("://", "://user:password@"))]).await;
    app.create("/v1/webhooks", json!({ "url": format!("{}/hook", target.url()), "events": ["run.completed"] })).await;
    app.run_on(&target, json!({})).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "By proxy.");
    app.finish_jobs().await;

    let requests = proxy.requests().await;
    let urls: Vec<_> = requests.iter().map(|request| request.url.as_str().replace(&target.url(), "")).collect();
    assert_eq!((urls, target.calls().await), (vec!["/v1/chat/completions".to_owned(), "/hook".to_owned()], 0));
    assert_eq!(requests[0].headers["proxy-authorization"], "Basic dXNlcjpwYXNzd29yZA==");
}

#[tokio::test]
async fn the_address_guard_still_applies_behind_a_proxy() {
    let (proxy, target) = (
        FakeProvider::answering([openai_reply("By proxy.")]).await,
        FakeProvider::answering([openai_reply("Direct.")]).await,
    );
    let mut app = TestApp::start().await;
    app.run_on(&target, json!({})).await;
    app.restart(&[("KEYWARD_OUTBOUND_PROXY", &proxy.url()), ("KEYWARD_OUTBOUND_ALLOW", "")]).await;
    for url in [target.url(), target.url().replace("127.0.0.1", "localhost")] {
        app.database().execute(&format!("UPDATE integrations SET url = '{url}'")).await;
        app.chat(&app.owner, "Hi").await.refused(502, "not a public address");
    }
    assert_eq!((proxy.calls().await, target.calls().await), (0, 0));
}
