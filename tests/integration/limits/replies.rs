use std::pin::pin;

use crate::support::providers::*;
use crate::support::*;

const LARGE: usize = 17 << 20;

#[tokio::test]
async fn a_callers_large_replies_wait_until_it_has_read_the_last_one() {
    let app = TestApp::start().await;
    let mail = app.mailbox().await.receive("ann@example.com", "", &"a".repeat(LARGE)).await;
    app.owner.patch(&app.agent_path, json!({ "instructions": "a".repeat(99_000) })).await.ok();
    let scopes = ["read:messages", "read:agents", "write:agents"];
    let (key, other_key) = (app.account_key(&scopes).await, app.account_key(&scopes).await);

    let arguments = json!({ "conversationId": mail["conversationId"], "messageId": mail["id"] });
    let params = json!({ "name": "get_conversation", "arguments": arguments });
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params }).to_string();
    let path = format!("/v1/messages/{}", text(&mail["id"]));
    for (request, body) in [(format!("GET {path}"), ""), ("POST /v1/mcp".to_owned(), &call)] {
        let unread = RawRequest::with_unread_reply(&app, &request, &key.secret, body).await;
        let mut waiting = pin!(futures::future::select_all([
            Box::pin(key.send("GET", &path, Value::Null)),
            Box::pin(key.send("GET", &app.agent_path, Value::Null)),
            Box::pin(key.send("PATCH", &app.agent_path, json!({}))),
        ]));
        let unaffected = async {
            assert_eq!(text(&other_key.get(&path).await.ok()["body"]).len(), LARGE);
            key.get("/v1/messages").await.ok();
        };
        tokio::select! {
            (reply, ..) = &mut waiting => panic!("a large reply did not wait: {reply}"),
            () = unaffected => {}
        }
        drop(unread);
        let (first, _, others) = waiting.await;
        for reply in futures::future::join_all(others).await.iter().chain([&first]) {
            assert!(reply.body(200).len() > 99_000);
        }
    }
}

#[tokio::test]
async fn a_request_that_waits_for_room_for_its_reply_does_not_outlive_its_key() {
    let app = TestApp::start().await;
    let mail = app.mailbox().await.receive("ann@example.com", "", &"a".repeat(LARGE)).await;
    let path = format!("/v1/messages/{}", text(&mail["id"]));
    let key = app.account_key(&["read:messages", "read:agents", "write:agents"]).await;
    let unread = RawRequest::with_unread_reply(&app, &format!("GET {path}"), &key.secret, "").await;
    let revoke = async {
        // This slow read gives the key's requests the time to reach their wait.
        app.owner.get(&path).await.ok();
        app.owner.post(&format!("{}/deactivate", key.path), json!({})).await.ok();
        drop(unread);
    };
    let (read, write, ()) = tokio::join!(key.get(&path), key.patch(&app.agent_path, json!({ "tone": "rude" })), revoke);
    assert_eq!((read.status, write.status), (401, 401));
    assert_ne!(app.owner.get(&app.agent_path).await.ok()["tone"], "rude");
}

#[tokio::test]
async fn a_model_gets_only_the_start_of_a_large_tool_result() {
    let app = TestApp::start().await;
    let mail = app.mailbox().await.receive("ann@example.com", "", &"a".repeat(2 << 20)).await;
    let arguments = json!({ "conversationId": mail["conversationId"], "messageId": mail["id"] });
    let provider =
        app.with_provider("openai", [openai_call("get_agent_conversations", arguments), openai_reply("Done.")]).await;
    app.chat(&app.owner, "Read it").await.ok();
    let result = text(&provider.last_body().await["messages"].as_array().unwrap().last().unwrap()["content"]);
    assert_eq!((result.len() >> 10, result.ends_with("a…")), (511, true));
}
