//! Servers that refuse the standard request, and say what they want instead.

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_refused_field_is_dropped_at_no_charge_and_remembered() {
    let app = TestApp::start().await;
    for (field, refusal) in [
        ("tools", "registry.ollama.ai/library/tiny:1b does not support tools"),
        ("tools", "No endpoints found that support tool use."),
        ("tools", "\"auto\" tool choice requires --enable-auto-tool-choice and --tool-call-parser to be set"),
        ("stream_options", "Unrecognized request argument supplied: stream_options"),
        ("stream", "Your organization must be verified to stream this model."),
        (
            "max_tokens",
            "Unsupported parameter: 'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead.",
        ),
    ] {
        let provider = FakeProvider::responding(move |request| match body_of(request).get(field) {
            Some(_) => failure(400, refusal),
            None => openai_reply("Hello."),
        })
        .await;
        app.run_on(&provider, json!({ "maxOutputTokens": 300 })).await;
        for _ in 0..2 {
            assert_eq!(app.chat(&app.owner, "Hi").await.ok()["creditsUsed"], 1);
        }
        let body = provider.last_body().await;
        assert_eq!(provider.calls().await, 3, "{refusal}");
        assert_eq!(body.get("max_tokens").unwrap_or(&body["max_completion_tokens"]), 300, "the limit is always sent");
    }
}

#[tokio::test]
async fn an_output_limit_above_the_models_own_is_lowered() {
    let app = TestApp::start().await;
    let provider = FakeProvider::responding(|request| match body_of(request)["max_tokens"].as_i64().unwrap() {
        limit @ 4097.. => {
            failure(400, &format!("max_tokens: {limit} > 4096, which is the maximum allowed number of output tokens"))
        }
        _ => anthropic(json!([{ "type": "text", "text": "Hello." }]), "end_turn"),
    })
    .await;
    app.run_on(&provider, json!({ "type": "anthropic" })).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["creditsUsed"], 1);
}

#[tokio::test]
async fn a_refusal_that_no_change_cures_is_reported_after_a_bounded_number_of_requests() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [failure(400, "This model does not support tools")]).await;
    app.chat(&app.owner, "Hi").await.refused(502, "does not support tools");
    assert_eq!((provider.calls().await, app.database().count("charges WHERE state <> 'returned'").await), (2, 0));
}

#[tokio::test]
async fn an_azure_deployment_gets_its_key_as_api_key_and_needs_no_model() {
    let app = TestApp::start().await;
    let provider = FakeProvider::responding(|request| match request.headers.get("api-key") {
        Some(key) if key == SECRET => openai_reply("Hello."),
        _ => failure(401, "Access denied"),
    })
    .await;
    let url = format!("{}/openai/deployments/support?api-version=2026-01-01", provider.url());
    app.run_on(&provider, json!({ "url": url, "model": null })).await;
    app.chat(&app.owner, "Hi").await.ok();
    let url = &provider.requests().await[0].url;
    assert_eq!(
        (url.path(), url.query()),
        ("/openai/deployments/support/chat/completions", Some("api-version=2026-01-01"))
    );
}

#[tokio::test]
async fn one_bad_output_or_crash_turns_nothing_off() {
    let app = TestApp::start().await;
    for first in [
        failure(500, "error parsing tool call: raw='{', err=unexpected end of JSON input"),
        failure(400, "Tool call validation failed: tool 'foo' is not allowed"),
        failure(500, "An unknown error occurred while streaming"),
    ] {
        let provider = app.with_provider("openai", [first, openai_reply("Hello.")]).await;
        app.chat(&app.owner, "Hi").await.has_status(502);
        app.chat(&app.owner, "Hi").await.ok();
        let body = provider.last_body().await;
        assert!(body["tools"].is_array() && body["stream"] == true, "{body}");
    }
}
