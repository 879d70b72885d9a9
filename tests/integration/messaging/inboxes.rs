use crate::support::*;

const MAIL: &str = "From: ann@example.com\r\n\r\nHi";

#[tokio::test]
async fn only_an_admin_is_given_the_token_and_it_is_stored_as_a_hash() {
    let app = TestApp::start().await;
    let key = app.account_key(&ACCOUNT_SCOPES).await;
    let inbox = key
        .call("create_inbox", json!({ "agentId": app.agent_id, "address": "help@shop.example" }))
        .await
        .tool_output();
    assert!(inbox.get("inboundToken").is_none());
    let (path, inbound) =
        (format!("/v1/inboxes/{}", text(&inbox["id"])), text(&inbox["inboundUrl"]).replace(&app.node.url, ""));
    app.anonymous().send_bytes("POST", &inbound, MAIL).await.refused(401, "inboundToken");

    let new_token = async || text(&app.owner.post(&format!("{path}/token"), Value::Null).await.ok()["inboundToken"]);
    let (old, new) = (new_token().await, new_token().await);
    app.bearer(&old).send_bytes("POST", &inbound, MAIL).await.refused(401, "inboundToken");
    app.bearer(&new).send_bytes("POST", &inbound, MAIL).await.has_status(202);
    assert!(!app.owner.get(&path).await.body(200).contains(&new) && !app.database().dump(&[]).await.contains(&new));
}

#[tokio::test]
async fn an_inbound_token_works_only_for_its_own_inbox() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let other = app.create("/v1/inboxes", json!({ "agentId": app.agent_id, "address": "other@shop.example" })).await;
    for path in [&format!("/v1/inboxes/{other}/inbound"), "/v1/inboxes/nonsense/inbound", "/v1/agents", "/v1/mcp"] {
        mailbox.mail_server.send_bytes("POST", path, MAIL).await.refused(401, "");
    }
}

#[tokio::test]
async fn an_inbox_and_an_agent_each_take_only_their_kind_of_integration() {
    let app = TestApp::start().await;
    let smtp = app.owner.get(&app.mailbox().await.path).await.ok()["integrationId"].clone();
    let create = async |channel, address, integration: &Value| {
        app.owner.post("/v1/inboxes", json!({ "agentId": app.agent_id, "channel": channel, "address": address, "integrationId": integration })).await
    };
    create("sms", "+14155550100", &smtp).await.refused(400, "needs `twilio`");
    create("sms", "help@shop.example", &Value::Null).await.refused(400, "`address`");
    create("chat", "a@shop.example", &Value::Null).await.refused(400, "`channel`");
    create("email", "HELP@shop.example", &smtp).await.refused(409, "Another inbox");
    app.owner.patch(&app.agent_path, json!({ "integrationId": smtp })).await.refused(400, "for an inbox");
}

#[tokio::test]
async fn redirecting_an_inbox_or_an_integration_needs_the_scope_to_read_messages() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let key = app.account_key(&["write:inboxes", "integrations:manage"]).await;
    let own_relay =
        key.post("/v1/integrations", json!({ "type": "smtp", "url": "smtp://127.0.0.1:1" })).await.created()["id"]
            .clone();
    for change in [json!({ "integrationId": own_relay }), json!({ "address": "eve@example.com" })] {
        key.patch(&mailbox.path, change).await.refused(403, "read:messages");
    }
    key.patch(&format!("/v1/integrations/{}", text(&own_relay)), json!({ "username": "eve", "secret": "pw" }))
        .await
        .refused(403, "read:messages");
}
