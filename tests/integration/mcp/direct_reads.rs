//! A read that skips rmcp's service loop gets the reply that rmcp would give.

use crate::support::*;

#[tokio::test]
async fn a_read_gets_the_same_reply_with_and_without_rmcp() {
    let app = TestApp::start().await;
    let key = app.agent_key(&["agent:config:read"]).await;
    let meta = |version: &str| json!({ "io.modelcontextprotocol/protocolVersion": version, "io.modelcontextprotocol/clientCapabilities": {} });
    let headers_2026 =
        |method, name| vec![("mcp-protocol-version", "2026-07-28"), ("mcp-method", method), ("mcp-name", name)];
    let header_sets = [
        vec![],
        vec![("mcp-protocol-version", "2025-03-26")],
        vec![("mcp-protocol-version", "2025-11-25")],
        vec![("mcp-protocol-version", "1999-01-01")],
        vec![("mcp-protocol-version", "2026-07-28")],
        vec![("accept", "text/event-stream")],
        headers_2026("tools/call", "get_agent_config"),
        headers_2026("tools/list", "get_agent_config"),
        headers_2026("tools/call", "get_agent_activity"),
    ];
    let changes = [
        ("/id", json!(1)),
        ("/id", json!("a \"text\"")),
        ("/id", json!(1.5)),
        ("/id", json!(null)),
        ("/jsonrpc", json!("1.0")),
        ("/method", json!("prompts/get")),
        ("/params", json!(["get_agent_config", {}, {}])),
        ("/params/name", json!("get_agent_activity")),
        ("/params/arguments", json!({ "unknown": 1 })),
        ("/params/arguments", json!([])),
        ("/params/_meta", json!({ "progressToken": 1 })),
        ("/params/_meta", json!(7)),
        ("/params/_meta", meta("2026-07-28")),
        ("/params/_meta", meta("2025-11-25")),
        ("/params/_meta", json!({ "io.modelcontextprotocol/protocolVersion": "2026-07-28" })),
    ];
    let mut results = 0;
    for headers in &header_sets {
        let client = headers.iter().fold((*key).clone(), |client, (name, value)| client.header(name, value));
        // Any request with a session id goes to rmcp, which ignores the id.
        let through_rmcp = client.header("mcp-session-id", "ignored");
        for (pointer, value) in &changes {
            let params = json!({ "name": "get_agent_config", "arguments": {}, "_meta": {} });
            let mut message = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params });
            *message.pointer_mut(pointer).unwrap() = value.clone();
            let send = async |client: &Client| {
                let reply = client.post(&client.endpoint, message.clone()).await;
                (reply.status, reply.headers.get("content-type").cloned(), reply.text)
            };
            let (direct, expected) = tokio::join!(send(&client), send(&through_rmcp));
            assert_eq!(direct, expected, "{headers:?} {message}");
            results += usize::from(direct.2.contains("structuredContent"));
        }
    }
    assert!(results >= 13, "only {results} calls succeeded");
}
