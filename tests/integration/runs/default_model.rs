use crate::support::providers::*;
use crate::support::*;

async fn start(provider: &FakeProvider, settings: &[(&str, &str)]) -> TestApp {
    TestApp::with(&[&[("KEYWARD_MODEL", "small"), ("KEYWARD_MODEL_URL", &provider.url())], settings].concat()).await
}

#[tokio::test]
async fn the_default_model_takes_an_integrations_options_and_prices_as_settings() {
    let usage = json!({ "input_tokens": 100, "output_tokens": 10, "input_tokens_details": { "cached_tokens": 50 } });
    let provider = FakeProvider::answering([ok(
        json!({ "status": "completed", "output": [responses_message("Hello.")], "usage": usage }),
    )])
    .await;
    let settings = [
        ("KEYWARD_MODEL_API", "responses"),
        ("KEYWARD_MODEL_HEADERS", "X-Team: support"),
        ("KEYWARD_MODEL_PARAMETERS", r#"{"top_p": 0.5}"#),
        ("KEYWARD_MODEL_MAX_OUTPUT_TOKENS", "700"),
        ("KEYWARD_MODEL_USE_TOOLS", "False"),
        ("KEYWARD_MODEL_CREDITS_PER_CALL", "0"),
        ("KEYWARD_MODEL_CREDITS_PER_MILLION_INPUT_TOKENS", "1000000"),
        ("KEYWARD_MODEL_CREDITS_PER_MILLION_OUTPUT_TOKENS", "4000000"),
        ("KEYWARD_MODEL_CREDITS_PER_MILLION_CACHED_TOKENS", "100000"),
    ];
    let app = start(&provider, &settings).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["creditsUsed"], 50 + 5 + 40);
    let body = provider.last_body().await;
    assert_eq!(json!([body["top_p"], body["max_output_tokens"], body["tools"]]), json!([0.5, 700, null]));
    assert_eq!(provider.requests().await[0].headers["x-team"], "support");
}

#[tokio::test]
async fn a_wrong_setting_is_named_and_a_secret_in_it_is_not_quoted() {
    let installation = Installation::new().await;
    for (name, value) in [
        ("KEYWARD_MODEL_API", "graphql"),
        ("KEYWARD_MODEL_HEADERS", "Bearer hunter2"),
        ("KEYWARD_MODEL_HEADERS", r#"{"X-Key": ["hunter2"]}"#),
        ("KEYWARD_MODEL_PARAMETERS", r#"{"model": "big"}"#),
        ("KEYWARD_MODEL_USE_TOOLS", "maybe"),
        ("KEYWARD_MODEL_CREDITS_PER_MILLION_INPUT_TOKENS", "0.15"),
        ("KEYWARD_OUTBOUND_PROXY", "socks5://me:hunter2@127.0.0.1:1"),
    ] {
        let settings = [
            ("KEYWARD_LISTEN", "127.0.0.1:0"),
            ("KEYWARD_MODEL", "m"),
            ("KEYWARD_MODEL_URL", "http://127.0.0.1:1"),
            (name, value),
        ];
        assert!(!installation.cli_fails(&["serve"], &settings, name).contains("hunter2"));
    }
}

#[tokio::test]
async fn beyond_the_first_organization_only_the_allowed_models_run_on_the_operators_key() {
    let provider = FakeProvider::answering([openai_reply("Hello.")]).await;
    let app = start(&provider, &[("KEYWARD_MODEL_ALLOW", "tiny, medium")]).await;
    let other = app.other_organization().await;
    for (organization, model, status) in
        [(&*app, "huge", 200), (&other, "small", 200), (&other, "medium", 200), (&other, "huge", 403)]
    {
        organization.owner.patch(&organization.agent_path, json!({ "model": model })).await.ok();
        organization.chat(&organization.owner, "Hi").await.has_status(status);
    }
    other.mailbox().await.receive("ann@example.com", "", "Hi").await;
    app.finish_jobs().await;
    assert_eq!((provider.calls().await, other.owner.list("/v1/messages?status=received").await.len()), (3, 1));
    other.run_on(&provider, json!({})).await;
    other.chat(&other.owner, "On its own key, any model runs").await.ok();
}

#[tokio::test]
async fn the_operator_bounds_an_organizations_spending_on_the_default_model() {
    let provider = FakeProvider::answering([failure(400, "Refunded"), openai_reply("Hello.")]).await;
    let app = start(&provider, &[]).await;
    let other = app.other_organization().await;
    let limit = |credits| app.installation.cli_json(&["orgs", "limit", "--org", "other", "--monthly-credits", credits]);
    assert_eq!(limit("2")["defaultModelCredits"], 2);
    other.owner.patch("/v1/subscriptions", json!({ "defaultModelCredits": null })).await.has_status(400);
    other.owner.patch("/v1/subscriptions", json!({ "monthlyCredits": 100 })).await.ok();
    for status in [502, 200, 200] {
        other.chat(&other.owner, "Hi").await.has_status(status);
    }
    other.chat(&other.owner, "Hi").await.refused(402, "default model");
    assert_eq!(other.owner.list("/v1/notifications").await.len(), 1);
    app.chat(&app.owner, "Another organization is not limited").await.ok();

    other.run_on(&provider, json!({})).await;
    other.chat(&other.owner, "Nor is its own integration").await.ok();
    other.owner.patch(&other.agent_path, json!({ "integrationId": null })).await.ok();
    limit("3");
    other.chat(&other.owner, "Hi").await.ok();
    other.chat(&other.owner, "Hi").await.has_status(402);
    limit("none");
    other.chat(&other.owner, "Hi").await.ok();
}
