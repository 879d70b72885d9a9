use wiremock::ResponseTemplate;

use crate::support::providers::*;
use crate::support::*;

/// A provider that has one model and one valid key. If `lists_to_anyone`, only a paid call checks the key.
async fn provider(lists_to_anyone: bool) -> FakeProvider {
    FakeProvider::responding(move |request| {
        let has_key = request.headers.values().any(|value| value.as_bytes().ends_with(SECRET.as_bytes()));
        match (request.method.as_str(), request.url.path()) {
            ("GET", "/v1/models") if has_key || lists_to_anyone => ok(json!({ "data": [{ "id": "test-model" }] })),
            _ if !has_key => failure(401, "Incorrect API key"),
            ("POST", _) => failure(400, "messages must not be empty"),
            _ => failure(404, "Not found"),
        }
    })
    .await
}

async fn assert_finds(app: &TestApp, path: &str, cause: &str) {
    let result = app.owner.post(&format!("{path}/test"), json!({})).await.ok();
    assert!(result["ok"] == (cause == "answered") && text(&result["message"]).contains(cause), "{cause}: {result}");
}

#[tokio::test]
async fn the_test_finds_a_wrong_key_and_a_missing_model_without_a_paid_call() {
    let app = TestApp::start().await;
    for (kind, lists_to_anyone) in [("openai", false), ("openai", true), ("anthropic", false)] {
        let provider = provider(lists_to_anyone).await;
        for (mut fields, cause) in [
            (json!({}), "answered"),
            (json!({ "secret": "sk-wrong" }), "Incorrect API key"),
            (json!({ "model": "test-modle" }), "has no model `test-modle`. Its models include test-model"),
        ] {
            fields["type"] = json!(kind);
            assert_finds(&app, &app.run_on(&provider, fields).await, cause).await;
        }
        let mut posts = provider.requests().await.into_iter().filter(|request| request.method == "POST");
        assert!(posts.all(|request| body_of(&request)["messages"] == json!([])));
    }
    let provider = provider(false).await;
    let path = app.run_on(&provider, json!({})).await;
    app.owner.patch(&app.agent_path, json!({ "model": "the-agents-own" })).await.ok();
    assert_finds(&app, &path, "the-agents-own").await;
    let without_agents = app.account_key(&["integrations:manage"]).await;
    assert_eq!(without_agents.post(&format!("{path}/test"), json!({})).await.ok()["ok"], true);
}

#[tokio::test]
async fn the_test_fails_for_an_http_agent_that_is_down_and_not_for_one_that_takes_only_posts() {
    let app = TestApp::start().await;
    for (status, cause) in [(502, "502"), (503, "503"), (405, "answered"), (501, "answered")] {
        let service = FakeProvider::answering([ResponseTemplate::new(status)]).await;
        assert_finds(&app, &app.run_on(&service, json!({ "type": "http" })).await, cause).await;
    }
}

#[tokio::test]
async fn doctor_names_the_same_faults() {
    let app = TestApp::start().await;
    let (provider, service) = (provider(true).await, FakeProvider::answering([ResponseTemplate::new(502)]).await);
    app.create("/v1/integrations", json!({ "type": "http", "url": service.url() })).await;
    for (model, key, cause) in
        [("test-model", "sk-wrong", "Incorrect API key"), ("gone", SECRET, "has no model `gone`")]
    {
        let mut doctor =
            app.installation.command(&["doctor", "--model", model, "--model-key", key, "--model-url", &provider.url()]);
        let output = doctor.env("KEYWARD_OUTBOUND_ALLOW", "127.0.0.1").output().unwrap();
        let report = String::from_utf8(output.stdout).unwrap();
        assert!(!output.status.success() && report.contains(cause) && report.contains("answered 502"), "{report}");
    }
}

#[tokio::test]
async fn the_test_sees_through_a_200_with_an_error_an_empty_list_and_a_400_for_a_wrong_key() {
    let app = TestApp::start().await;
    for (replies, cause) in [
        (vec![ok(json!({ "error": { "code": 401, "message": "No such key" } }))], "No such key"),
        (vec![ok(json!({ "error": "Unexpected endpoint" }))], "Unexpected endpoint"),
        (vec![ok(json!({ "object": "list", "data": null }))], "has no model `test-model`"),
        (vec![failure(404, "Not found"), failure(400, "API key not valid")], "API key not valid"),
    ] {
        let provider = FakeProvider::answering(replies).await;
        assert_finds(&app, &app.run_on(&provider, json!({})).await, cause).await;
    }
}
