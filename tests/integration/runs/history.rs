use crate::support::providers::*;
use crate::support::*;

/// A provider whose context window holds 3,000 bytes of conversation.
async fn small_window(status: u16, refusal: &'static str) -> FakeProvider {
    FakeProvider::responding(move |request| match turns(&body_of(request)).concat().len() {
        3001.. => failure(status, refusal),
        _ => openai_reply("Noted."),
    })
    .await
}

#[tokio::test]
async fn a_rejected_message_is_left_out_of_later_turns() {
    let app = TestApp::start().await;
    for (status, refusal) in
        [(400, "prompt is too long: 9000 tokens > 800 maximum"), (413, ""), (400, "The content was filtered")]
    {
        let provider = small_window(status, refusal).await;
        app.run_on(&provider, json!({})).await;
        app.chat(&app.owner, "One").await.ok();
        app.follow_up(&"x".repeat(9000)).await.refused(502, refusal);
        let before = provider.calls().await;
        app.follow_up("Two").await.ok();
        assert_eq!(turns(&provider.bodies().await[before]), ["One", "Noted.", "Two"]);
    }
}

#[tokio::test]
async fn older_turns_are_dropped_when_the_history_passes_the_window() {
    let app = TestApp::start().await;
    for (status, refusal) in [
        (400, "This model's maximum context length is 800 tokens."),
        (400, "the request exceeds the available context size"),
        (400, "max_tokens must be at least 1, got -186."),
        (422, "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 800."),
        (429, "Request too large for gpt-6 on tokens per min (TPM): Limit 800, Requested 1200."),
        (200, "The number of tokens to keep is greater than the context length."),
    ] {
        let provider = small_window(status, refusal).await;
        app.run_on(&provider, json!({})).await;
        let message = |number: u32| number.to_string().repeat(900);
        app.chat(&app.owner, &message(1)).await.ok();
        for number in 2..=5 {
            assert_eq!(app.follow_up(&message(number)).await.ok()["creditsUsed"], 1);
        }
        assert_eq!(turns(&provider.last_body().await), [&message(3), "Noted.", &message(4), "Noted.", &message(5)]);
    }
}

#[tokio::test]
async fn neighbouring_turns_of_one_role_are_merged_for_every_provider() {
    let app = TestApp::start().await;
    for (fields, list) in
        [(json!({}), "messages"), (json!({ "api": "responses" }), "input"), (json!({ "type": "http" }), "messages")]
    {
        let provider = FakeProvider::answering([failure(500, "Oops")]).await;
        app.run_on(&provider, fields).await;
        app.chat(&app.owner, "One").await.has_status(502);
        app.follow_up("Two").await.has_status(502);
        let mut sent = provider.last_body().await[list].as_array().unwrap().clone();
        sent.retain(|message| message["role"] != "system");
        assert_eq!(sent, [json!({ "role": "user", "content": "One\n\nTwo" })]);
    }
}

#[tokio::test]
async fn each_request_extends_the_last_and_conversations_share_their_prompt() {
    let app = TestApp::start().await;
    let provider = app.with_provider("openai", [openai_reply("Hello.")]).await;
    app.chat(&app.owner, "Hi").await.ok();
    app.chat(&app.owner, "Hi").await.ok();
    app.follow_up("More").await.ok();
    // The date is the only part that may change, at midnight.
    let date = regex::Regex::new(r"\d{4}-\d\d-\d\d").unwrap();
    let bodies: Vec<Value> =
        provider.bodies().await.iter().map(|body| date.replace(&body.to_string(), "").parse().unwrap()).collect();
    assert_eq!(bodies[0], bodies[1]);
    assert_eq!(bodies[2]["tools"], bodies[1]["tools"]);
    assert!(bodies[2]["messages"].as_array().unwrap().starts_with(bodies[1]["messages"].as_array().unwrap()));
}

#[tokio::test]
async fn a_message_stays_in_the_history_when_the_fault_was_in_the_account_or_the_settings() {
    let app = TestApp::start().await;
    for refusal in ["Your credit balance is too low", "API key not valid.", "Unsupported parameter: 'temperature'"] {
        let provider = app.with_provider("openai", [failure(400, refusal), openai_reply("Noted.")]).await;
        app.chat(&app.owner, "My order is 4711").await.has_status(502);
        app.follow_up("Hello?").await.ok();
        assert_eq!(turns(&provider.last_body().await), ["My order is 4711\n\nHello?"]);
    }
}
