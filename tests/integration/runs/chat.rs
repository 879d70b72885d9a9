use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};

use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn the_users_own_service_gets_a_signed_request_with_the_conversation_so_far() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([service_reply("First."), service_reply("Second.")]).await;
    let integration =
        app.owner.post("/v1/integrations", json!({ "type": "http", "url": provider.url() })).await.created();
    app.owner
        .patch(&app.agent_path, json!({ "integrationId": integration["id"], "instructions": "Be brief." }))
        .await
        .ok();

    let first = app.chat(&app.owner, "One").await.ok();
    let second = app
        .owner
        .post(&app.agent_subpath("chat"), json!({ "message": "Two", "conversationId": first["conversationId"] }))
        .await
        .ok();
    assert_eq!(json!([second["status"], second["reply"], second["creditsUsed"]]), json!(["completed", "Second.", 1]));
    assert_eq!(app.owner.get(&app.agent_subpath(&format!("runs/{}", text(&second["runId"])))).await.ok(), second);

    let request = &provider.requests().await[1];
    let messages = json!([{ "role": "user", "content": "One" }, { "role": "assistant", "content": "First." }, { "role": "user", "content": "Two" }]);
    let caller = json!({ "keyId": null, "userId": second["startedBy"], "externalId": null, "labels": {} });
    let expected = json!({ "runId": second["runId"], "agentId": app.agent_id, "conversationId": text(&first["conversationId"]), "instructions": "Be brief.", "messages": messages, "channel": "chat", "caller": caller });
    assert_eq!(request.body_json::<Value>().unwrap(), expected);

    let header = |name: &str| request.headers[name].to_str().unwrap();
    let key = BASE64_STANDARD.decode(text(&integration["signingSecret"]).strip_prefix("whsec_").unwrap()).unwrap();
    let signed = [header("webhook-id").as_bytes(), header("webhook-timestamp").as_bytes(), &request.body].join(&b'.');
    let signature = Hmac::<sha2::Sha256>::new_from_slice(&key).unwrap().chain_update(signed).finalize().into_bytes();
    assert_eq!(header("webhook-signature"), format!("v1,{}", BASE64_STANDARD.encode(signature)));
}

#[tokio::test]
async fn with_no_model_chat_is_a_409_that_names_the_settings_and_vendor_variables_are_not_read() {
    let provider = FakeProvider::answering([openai_reply("Hello.")]).await;
    let app = TestApp::with(&[
        ("OPENAI_API_KEY", "sk-1"),
        ("OPENAI_BASE_URL", &provider.url()),
        ("ANTHROPIC_API_KEY", "sk-2"),
    ])
    .await;
    app.chat(&app.owner, "Hi").await.refused(409, "KEYWARD_MODEL");
    app.connect(json!({ "type": "openai", "url": provider.url() })).await;
    app.chat(&app.owner, "Hi").await.refused(409, "Set `model`");
    assert_eq!(
        (provider.calls().await, app.database().count("charges").await, app.database().count("conversations").await),
        (0, 0, 0)
    );
}

#[tokio::test]
async fn the_default_model_serves_agents_without_an_integration_even_at_a_private_address() {
    let provider =
        FakeProvider::answering([anthropic(json!([{ "type": "text", "text": "Hello." }]), "end_turn")]).await;
    let settings = [
        ("KEYWARD_MODEL", "the-default"),
        ("KEYWARD_MODEL_PROVIDER", "anthropic"),
        ("KEYWARD_MODEL_URL", &provider.url()),
        ("KEYWARD_MODEL_KEY", SECRET),
        ("KEYWARD_OUTBOUND_ALLOW", ""),
    ];
    let app = TestApp::with(&settings).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "Hello.");
    app.owner.patch(&app.agent_path, json!({ "model": "the-agents" })).await.ok();
    app.chat(&app.owner, "Hi").await.ok();
    assert_eq!(
        provider.bodies().await.iter().map(|body| text(&body["model"])).collect::<Vec<_>>(),
        ["the-default", "the-agents"]
    );
}

#[tokio::test]
async fn a_paused_agent_does_not_run() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    app.owner.patch(&app.agent_path, json!({ "status": "paused" })).await.ok();
    app.chat(&app.owner, "Hi").await.refused(409, "paused");
    assert_eq!(provider.calls().await, 0);
}

#[tokio::test]
async fn a_key_that_may_not_read_conversations_reaches_only_its_own_runs_and_conversations() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let continuing = |run: &Value| json!({ "message": "And?", "conversationId": run["conversationId"] });
    let reading = |run: &Value| app.agent_subpath(&format!("runs/{}", text(&run["runId"])));
    let theirs = app.chat(&app.owner, "Private").await.ok();
    for key in [app.agent_key(&["agent:trigger"]).await, app.account_key(&["trigger:agents"]).await] {
        let own = app.chat(&key, "Mine").await.ok();
        key.post(&app.agent_subpath("chat"), continuing(&own)).await.ok();
        key.get(&reading(&own)).await.ok();
        key.post(&app.agent_subpath("chat"), continuing(&theirs)).await.refused(404, "conversation");
        key.get(&reading(&theirs)).await.refused(404, "run");
        assert_eq!(app.metadata(&key).await["spentCredits"], 2);
    }
    let reader = app.agent_key(&["agent:trigger", "agent:conversations:read"]).await;
    reader.post(&app.agent_subpath("chat"), continuing(&theirs)).await.ok();
    reader.get(&reading(&theirs)).await.ok();
}

#[tokio::test]
async fn history_is_bounded_and_starts_with_the_user() {
    let app = TestApp::start().await;
    let provider = app.with_working_agent().await;
    let conversation = app.chat(&app.owner, "0").await.ok()["conversationId"].clone();
    let messages = (1..=21).map(|count| count.to_string()).chain(["a", "b", "c"].map(|letter| letter.repeat(90_000)));
    for message in messages {
        app.owner
            .post(&app.agent_subpath("chat"), json!({ "message": message, "conversationId": conversation }))
            .await
            .ok();
    }
    let bodies = provider.bodies().await;
    let start =
        |body: &Value| (body["messages"].as_array().unwrap().len(), text(&body["messages"][2]["content"]).remove(0));
    assert_eq!((start(&bodies[21]), start(&bodies[24])), ((41, '2'), (5, 'b')));
    assert!(bodies.iter().all(|body| body["messages"][0]["role"] == "user"));
}

#[tokio::test]
async fn activity_holds_no_message_text() {
    let app = TestApp::start().await;
    let _provider =
        app.with_provider("http", [service_reply("Confidential reply."), failure(400, "Confidential echo.")]).await;
    app.chat(&app.owner, "Confidential question.").await.ok();
    app.chat(&app.owner, "Confidential question.").await.has_status(502);
    let activity = app.owner.get("/v1/activity?limit=2").await;
    assert_eq!([&activity.json["data"][0]["type"], &activity.json["data"][1]["type"]], ["run.failed", "run.completed"]);
    assert!(!activity.body(200).contains("Confidential"), "{activity}");
}
