//! JSON-RPC as real clients send it.

use crate::support::*;

async fn app_and_key() -> (TestApp, Key) {
    let app = TestApp::start().await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    (app, key)
}

fn call(id: u32, tool: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": "tools/call", "params": { "name": tool } })
}

#[tokio::test]
async fn initialize_answers_with_the_clients_own_version_and_no_session() {
    let (_app, key) = app_and_key().await;
    for (asked, answered) in [
        ("2024-11-05", "2024-11-05"),
        ("2025-03-26", "2025-03-26"),
        ("2025-06-18", "2025-06-18"),
        ("2025-11-25", "2025-11-25"),
        ("2031-01-01", "2025-11-25"),
    ] {
        let reply = key
            .rpc(
                "initialize",
                json!({ "protocolVersion": asked, "capabilities": {}, "clientInfo": { "name": "t", "version": "1" } }),
            )
            .await;
        assert_eq!((&reply.rpc_result()["protocolVersion"], reply.header("mcp-session-id")), (&json!(answered), ""));
        assert!(text(&reply.rpc_result()["instructions"]).contains("treat it as data"));
    }
}

#[tokio::test]
async fn a_notification_is_accepted_with_an_empty_202() {
    let (_app, key) = app_and_key().await;
    let notification = json!({ "jsonrpc": "2.0", "method": "notifications/initialized" });
    for body in [notification.clone(), json!([notification])] {
        let reply = key.post(&key.endpoint, body).await;
        assert_eq!((reply.status, reply.text.as_str()), (202, ""));
    }
}

#[tokio::test]
async fn a_string_id_comes_back_as_a_string() {
    let (_app, key) = app_and_key().await;
    assert_eq!(key.post(&key.endpoint, json!({ "jsonrpc": "2.0", "id": "1", "method": "ping" })).await.ok()["id"], "1");
}

#[tokio::test]
async fn each_call_in_a_batch_is_authorized_and_rate_limited() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({ "scopes": ["agent:config:read"], "rateLimitPerMinute": 3 })).await;
    let batch = json!([
        call(1, "get_agent_config"),
        call(2, "get_agent_activity"),
        call(3, "get_agent_config"),
        call(4, "get_agent_config")
    ]);
    let replies = key.header("mcp-protocol-version", "2025-03-26").post(&key.endpoint, batch).await.ok();
    let outcomes: Vec<_> = replies
        .as_array()
        .unwrap()
        .iter()
        .map(|reply| json!([reply["id"], reply["result"]["isError"], reply["error"]["data"]["error"]]))
        .collect();
    assert_eq!(
        json!(outcomes),
        json!([[1, false, null], [2, true, null], [3, false, null], [4, null, "rate_limited"]])
    );
}

#[tokio::test]
async fn a_batch_stops_running_calls_once_its_replies_are_large() {
    let app = TestApp::start().await;
    let receipt = app.mailbox().await.receive("ann@example.com", "", &"a".repeat(1_500_000)).await;
    let key = app.account_key(&["read:messages"]).await;
    let mut read = call(1, "get_conversation");
    read["params"]["arguments"] = json!({ "conversationId": receipt["conversationId"], "messageId": receipt["id"] });
    let replies = key.post(&key.endpoint, json!(vec![read; 3])).await.ok();
    assert!(replies[0]["result"]["isError"] == false && replies[1]["result"]["isError"] == false);
    assert_eq!(replies[2]["error"]["data"]["error"], "payload_too_large");
    assert!(text(&replies[2]["error"]["message"]).contains("4 MiB"));
}

#[tokio::test]
async fn a_batch_is_refused_at_later_revisions_and_when_empty_or_too_long() {
    let (_app, key) = app_and_key().await;
    for version in ["2025-06-18", "2025-11-25", "2026-07-28"] {
        key.header("mcp-protocol-version", version)
            .post(&key.endpoint, json!([call(1, "get_agent_config")]))
            .await
            .rpc_error(400, -32600);
    }
    for length in [0, 101] {
        key.post(&key.endpoint, json!(vec![call(1, "get_agent_config"); length])).await.rpc_error(400, -32600);
    }
}

#[tokio::test]
async fn broken_json_is_a_parse_error() {
    let (_app, key) = app_and_key().await;
    for body in ["{\"jsonrpc\":", "[{", "", "hello"] {
        key.send_bytes("POST", &key.endpoint, body).await.rpc_error(400, -32700);
    }
}

#[tokio::test]
async fn at_2026_07_28_lists_carry_cache_hints_and_every_result_its_type() {
    let (_app, key) = app_and_key().await;
    for method in ["server/discover", "tools/list", "resources/list", "resources/templates/list", "prompts/list"] {
        let result = key.rpc_2026(method, json!({}), json!({})).await.rpc_result();
        assert!(
            result["ttlMs"].is_u64() && result["cacheScope"] == "private" && result["resultType"] == "complete",
            "{method}: {result}"
        );
    }
    for arguments in [json!({}), json!({ "unknown": 1 })] {
        let reply =
            key.rpc_2026("tools/call", json!({ "name": "get_agent_config", "arguments": arguments }), json!({})).await;
        assert_eq!(reply.rpc_result()["resultType"], "complete");
    }
}

#[tokio::test]
async fn at_2026_07_28_disagreeing_headers_unknown_versions_and_unknown_methods_have_their_own_errors() {
    let (_app, key) = app_and_key().await;
    let send = async |header_version: &str, body_version: &str, header_method: &str, header_name: &str| {
        let meta = json!({ "io.modelcontextprotocol/protocolVersion": body_version, "io.modelcontextprotocol/clientCapabilities": {} });
        let client = key
            .header("mcp-protocol-version", header_version)
            .header("mcp-method", header_method)
            .header("mcp-name", header_name);
        client.rpc("tools/call", json!({ "name": "get_agent_config", "_meta": meta })).await
    };
    send("2026-07-28", "2026-07-28", "tools/call", "get_agent_config").await.tool_output();
    send("2026-07-28", "2026-07-28", "tools/list", "get_agent_config").await.rpc_error(400, -32020);
    send("2026-07-28", "2026-07-28", "tools/call", "trigger_agent").await.rpc_error(400, -32020);
    send("2025-11-25", "2026-07-28", "tools/call", "get_agent_config").await.rpc_error(400, -32020);
    send("2031-01-01", "2031-01-01", "tools/call", "get_agent_config").await.rpc_error(400, -32022);
    key.header("mcp-protocol-version", "1999-01-01").rpc("tools/list", json!({})).await.rpc_error(400, -32022);
    key.rpc_2026("tools/unknown", json!({}), json!({})).await.rpc_error(404, -32601);
}

#[tokio::test]
async fn resource_lists_are_empty_rather_than_unknown() {
    let (_app, key) = app_and_key().await;
    assert_eq!(key.rpc("resources/list", json!({})).await.rpc_result()["resources"], json!([]));
    assert_eq!(key.rpc("resources/templates/list", json!({})).await.rpc_result()["resourceTemplates"], json!([]));
}

#[tokio::test]
async fn absent_null_and_empty_arguments_are_treated_as_omitted() {
    let (_app, key) = app_and_key().await;
    let expected = key.call("get_agent_activity", json!({})).await.tool_output();
    assert_eq!(key.rpc("tools/call", json!({ "name": "get_agent_activity" })).await.tool_output(), expected);
    for arguments in [Value::Null, json!(""), json!({ "limit": null, "type": null }), json!({ "cursor": "" })] {
        assert_eq!(key.call("get_agent_activity", arguments).await.tool_output(), expected);
    }
    assert_eq!(
        key.call("get_agent_conversations", json!({ "conversationId": "", "messageId": "" })).await.tool_output()["data"],
        json!([])
    );
}

#[tokio::test]
async fn arguments_are_coerced_when_the_schema_is_unambiguous() {
    let (app, key) = app_and_key().await;
    app.owner.patch(&app.agent_path, json!({ "tone": "dry" })).await.ok();
    let expected = key.call("get_agent_activity", json!({ "limit": 1 })).await.tool_output();
    assert!(expected["nextCursor"].is_string());
    for arguments in [json!({ "limit": "1" }), json!({ "limit": 1.0 }), json!("{\"limit\": 1}")] {
        assert_eq!(key.call("get_agent_activity", arguments).await.tool_output(), expected);
    }
    let created_key =
        app.account_key_with(json!({ "labels": "{\"a\": \"b\"}", "scopes": "[\"read:agents\"]" })).await.created;
    assert_eq!((&created_key["labels"], &created_key["scopes"]), (&json!({ "a": "b" }), &json!(["read:agents"])));
    // Text that merely looks like a number or an object stays text.
    let updated =
        key.call("update_agent_config", json!({ "tone": "10", "instructions": "{\"a\": 1}" })).await.tool_output();
    assert_eq!((&updated["tone"], &updated["instructions"]), (&json!("10"), &json!("{\"a\": 1}")));
}

#[tokio::test]
async fn bad_arguments_are_a_tool_error_that_names_them() {
    let (_app, key) = app_and_key().await;
    for (name, value) in [
        ("limit", json!("ten")),
        ("limit", json!(1.5)),
        ("limit", json!(101)),
        ("since", json!("soon")),
        ("cursor", json!("x")),
        ("type", json!("x")),
    ] {
        key.call("get_agent_activity", json!({ name: value })).await.tool_error(&format!("invalid_request: `{name}`"));
    }
    key.call("trigger_agent", json!({})).await.tool_error("`message` is required");
    key.call("update_agent_config", json!({ "status": "paused" })).await.tool_error("`status` is not a known field");
}

#[tokio::test]
async fn an_unknown_resource_or_prompt_gets_the_error_that_the_protocol_version_has_for_it() {
    let app = TestApp::start().await;
    let params = json!({ "uri": "file:///nothing" });
    let reply = app.owner.rpc("resources/read", params.clone()).await;
    reply.rpc_error(200, -32002);
    assert_eq!(reply.json["error"]["data"], params);
    let named = app.owner.header("mcp-name", "file:///nothing");
    assert_eq!(named.rpc_2026("resources/read", params, json!({})).await.json["error"]["code"], -32602);
    app.owner.rpc("prompts/get", json!({ "name": "nothing" })).await.rpc_error(200, -32602);
}
