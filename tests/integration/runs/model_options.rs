use crate::support::providers::*;
use crate::support::*;

const GATEWAY_TOKEN: &str = "gateway-token-0123456789";

#[tokio::test]
async fn headers_are_sent_and_are_never_stored_in_the_clear_returned_or_quoted() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([failure(401, &format!("{GATEWAY_TOKEN} is wrong"))]).await;
    let path =
        app.run_on(&provider, json!({ "headers": { " X-Gateway ": format!("Bearer {GATEWAY_TOKEN}\n") } })).await;
    assert_eq!(app.owner.patch(&path, json!({ "name": "Renamed" })).await.ok()["headers"], json!(["X-Gateway"]));
    app.chat(&app.owner, "Hi").await.refused(502, "[secret] is wrong");
    assert_eq!(provider.requests().await[0].headers["x-gateway"], format!("Bearer {GATEWAY_TOKEN}"));
    assert!(!(app.database().dump(&[]).await + &app.node.log()).contains(GATEWAY_TOKEN));

    let moved = json!({ "url": format!("{}/elsewhere", provider.url()), "secret": SECRET });
    app.owner.patch(&path, moved).await.refused(400, "`headers` must be given again");
    assert_eq!(app.owner.patch(&path, json!({ "headers": null })).await.ok()["headers"], json!([]));
    app.chat(&app.owner, "Hi").await.has_status(502);
    assert!(!provider.requests().await[1].headers.contains_key("x-gateway"));
}

#[tokio::test]
async fn parameters_the_output_limit_and_use_tools_shape_the_request() {
    let app = TestApp::start().await;
    let provider = FakeProvider::answering([openai_reply("Hello.")]).await;
    let path = app.run_on(&provider, json!({})).await;
    let sent = async || {
        app.chat(&app.owner, "Hi").await.ok();
        let body = provider.last_body().await;
        json!([body["temperature"], body["max_tokens"], body["tools"].is_array()])
    };
    assert_eq!(sent().await, json!([null, null, true]));
    app.owner
        .patch(&path, json!({ "parameters": { "temperature": 0.2 }, "maxOutputTokens": 64, "useTools": false }))
        .await
        .ok();
    assert_eq!(sent().await, json!([0.2, 64, false]));
    assert!(!text(&provider.last_body().await["messages"][0]["content"]).contains("tools"));
}

#[tokio::test]
async fn a_setting_that_would_replace_keywards_own_or_have_no_effect_is_refused() {
    let app = TestApp::start().await;
    let reserved = [
        "model",
        "messages",
        "input",
        "tools",
        "max_tokens",
        "MAX_COMPLETION_TOKENS",
        "max_output_tokens",
        "n",
        "store",
    ];
    let parameters = reserved.map(|name| ("openai", json!({ "parameters": { name: 2 } }), name));
    let others = [
        ("openai", json!({ "parameters": { "extra_body": { "model": "x" } } }), "`model`"),
        ("openai", json!({ "headers": { "Host": "elsewhere" } }), "`host`"),
        ("openai", json!({ "headers": { "X-A": "1\r\nX-B: 2" } }), "line break"),
        ("openai", json!({ "headers": { "X-A": "1", "x-a": "2" } }), "twice"),
        ("anthropic", json!({ "api": "responses" }), "`api` has no use"),
        ("http", json!({ "parameters": { "temperature": 0 } }), "`parameters` has no use"),
    ];
    for (kind, mut fields, cause) in parameters.into_iter().chain(others) {
        (fields["type"], fields["url"]) = (json!(kind), json!("https://api.example.com"));
        app.owner.post("/v1/integrations", fields).await.refused(400, cause);
    }
}

#[tokio::test]
async fn only_an_admin_sets_a_token_price_and_only_a_reader_of_messages_changes_headers_or_parameters() {
    let app = TestApp::start().await;
    let integration = json!({ "type": "openai", "url": "https://api.example.com" });
    let (path, member) = (app.connect(integration.clone()).await, app.person("member").await);
    for kind in ["Input", "Output", "Cached", "CacheWrite"] {
        let (name, mut priced) = (format!("creditsPerMillion{kind}Tokens"), integration.clone());
        priced[&name] = json!(5);
        member.post("/v1/integrations", priced).await.refused(403, "admin");
        assert_eq!(app.owner.patch(&path, json!({ &name: 5 })).await.ok()[&name], 5);
        member.patch(&path, json!({ &name: null })).await.refused(403, "admin");
    }
    let key = app.account_key(&["integrations:manage"]).await;
    for change in [json!({ "headers": { "OpenAI-Project": "mine" } }), json!({ "parameters": { "user": "me" } })] {
        key.patch(&path, change.clone()).await.refused(403, "read:messages");
        member.patch(&path, change).await.ok();
    }
}
