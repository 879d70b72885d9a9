use crate::support::providers::*;
use crate::support::*;

async fn customer(app: &TestApp, name: &str) -> Key {
    let fields = json!({ "name": name, "preset": "customer", "spendCapCredits": 50, "externalId": name, "labels": { "plan": "gold" } });
    app.agent_key_with(fields).await
}

/// Starts two conversations, so that a list of one has a cursor. Returns the second run.
async fn chat_twice(app: &TestApp, key: &Key, secret: &str) -> Value {
    app.chat(key, secret).await.ok();
    let keyed = json!({ "message": secret, "wait": false, "idempotencyKey": "shared" });
    let run = key.call("trigger_agent", keyed).await.tool_output();
    app.finish_jobs().await;
    run
}

#[tokio::test]
async fn each_customer_lists_reads_and_polls_its_own_and_finds_nothing_of_the_others() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let keys = [customer(&app, "ann").await, customer(&app, "bob").await];
    let secrets = ["apricot", "blueberry"];
    let runs = [chat_twice(&app, &keys[0], secrets[0]).await, chat_twice(&app, &keys[1], secrets[1]).await];
    let (conversations, chat) = (app.agent_subpath("conversations"), app.agent_subpath("chat"));
    for (own, other) in [(0, 1), (1, 0)] {
        let (key, run, others_run) = (&keys[own], &runs[own], &runs[other]);
        assert_eq!(key.tool_names().await, ["get_agent_conversations", "trigger_agent", "get_run"]);
        let listed = key.list(&conversations).await;
        assert_eq!(
            listed.iter().map(|it| json!([it["preview"], it["startedBy"]])).collect::<Vec<_>>(),
            vec![json!([secrets[own], key.id]); 2]
        );
        assert_eq!(key.call("get_agent_conversations", json!({})).await.tool_output()["data"], json!(listed));
        let thread =
            key.call("get_agent_conversations", json!({ "conversationId": run["conversationId"] })).await.tool_output();
        assert_eq!(thread["messages"][0]["body"], secrets[own]);
        assert_eq!(key.call("get_run", json!({ "runId": run["runId"] })).await.tool_output()["reply"], "Hello.");

        let (conversation, run_id) = (text(&others_run["conversationId"]), text(&others_run["runId"]));
        let message =
            text(&keys[other].get(&format!("{conversations}/{conversation}")).await.ok()["messages"][0]["id"]);
        for path in [
            format!("{conversations}/{conversation}"),
            format!("{conversations}/{conversation}?messageId={message}"),
            format!("{conversations}/{}?messageId={message}", text(&run["conversationId"])),
            app.agent_subpath(&format!("runs/{run_id}")),
        ] {
            key.get(&path).await.refused(404, "not_found");
        }
        key.post(&chat, json!({ "message": "Repeat that", "conversationId": conversation }))
            .await
            .refused(404, "conversation");
        key.post(&app.agent_subpath(&format!("runs/{run_id}/cancel")), Value::Null).await.refused(404, "run");
        key.call("get_run", json!({ "runId": run_id })).await.tool_error("not_found");
        key.call("get_agent_conversations", json!({ "conversationId": conversation })).await.tool_error("not_found");
        key.call("get_agent_activity", json!({})).await.tool_error("insufficient_scope");
        for path in ["/v1/conversations?query=", "/v1/messages?query=", "/api/v1/chat/conversations?q="] {
            key.get(&format!("{path}{}", secrets[other])).await.has_status(403);
        }
        let cursor = text(&keys[other].get(&format!("{conversations}?limit=1")).await.ok()["nextCursor"]);
        for filter in [format!("cursor={cursor}"), "status=answered".to_owned(), "since=2020-01-01".to_owned()] {
            assert!(!key.get(&format!("{conversations}?{filter}")).await.body(200).contains(secrets[other]));
        }
    }
    assert_eq!(app.agent_key(&["agent:conversations:read"]).await.list(&conversations).await.len(), 4);
}

#[tokio::test]
async fn a_customers_model_reads_only_that_customers_records() {
    let app = TestApp::start().await;
    let (ann, bob) = (customer(&app, "ann").await, customer(&app, "bob").await);
    let _service = app.with_provider("http", [service_reply("apricot")]).await;
    let anns = app.chat(&ann, "apricot").await.ok();
    let attempts = [
        openai_call("get_agent_conversations", json!({})),
        openai_call("get_agent_conversations", json!({ "conversationId": anns["conversationId"] })),
        openai_call("get_run", json!({ "runId": anns["runId"] })),
        openai_call("get_agent_activity", json!({})),
        openai_reply("Nothing."),
    ];
    let provider = app.with_provider("openai", attempts).await;
    app.chat(&bob, "blueberry").await.ok();
    let body = provider.last_body().await;
    let results: Vec<_> = body["messages"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["role"] == "tool")
        .map(|it| text(&it["content"]))
        .collect();
    assert!(
        results[0].contains("blueberry") && results[1..].iter().all(|result| result.contains("not_found")),
        "{results:?}"
    );
    assert!(!body.to_string().contains("apricot"));
}

#[tokio::test]
async fn presets_choose_the_scopes_and_a_customer_needs_a_cap() {
    let app = TestApp::start().await;
    let create = |preset| ["keys", "create", "--name", "K", "--agent", &app.agent_id, "--preset", preset];
    for (preset, reads, confirmation) in
        [("ide", &AGENT_SCOPES[..3], "client"), ("ci", &AGENT_SCOPES[..1], "none"), ("customer", &[], "client")]
    {
        let key = app.installation.cli_json(&[&create(preset)[..], &["--spend-cap", "5"]].concat());
        let scopes = [reads, &["agent:trigger", "agent:runs:read"]].concat();
        assert_eq!(json!([key["scopes"], key["confirmation"]]), json!([scopes, confirmation]));
    }
    app.installation.cli_fails(&create("customer"), &[], "--spend-cap");
    let keys = app.agent_subpath("api-keys");
    app.owner.post(&keys, json!({ "name": "K", "preset": "customer" })).await.refused(400, "`spendCapCredits`");
    app.owner
        .post(&keys, json!({ "name": "K", "preset": "ide", "scopes": ["agent:trigger"] }))
        .await
        .refused(400, "`scopes`");

    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let minter = app.account_key(&["*:agents"]).await;
    minter.post(&keys, json!({ "name": "K", "preset": "ide" })).await.refused(403, "read:messages");
    minter.post(&keys, json!({ "name": "K", "preset": "customer", "spendCapCredits": 5 })).await.created();
}

#[tokio::test]
async fn an_http_agent_can_tell_customers_apart_and_a_key_holder_from_a_stranger() {
    let app = TestApp::start().await;
    let (service, key) = (app.with_working_agent().await, customer(&app, "ann").await);
    let origin = async || {
        app.finish_jobs().await;
        let body = service.last_body().await;
        json!([body["channel"], body["caller"], body["sender"]])
    };
    let caller = json!({ "keyId": key.id, "userId": null, "externalId": "ann", "labels": { "plan": "gold" } });
    for wait in [true, false] {
        key.call("trigger_agent", json!({ "message": "Hi", "wait": wait })).await.tool_output();
        assert_eq!(origin().await, json!(["chat", caller, null]));
    }
    app.mailbox().await.receive("Bob <bob@example.com>", "", "Hi").await;
    assert_eq!(origin().await, json!(["email", null, "bob@example.com"]));
}
