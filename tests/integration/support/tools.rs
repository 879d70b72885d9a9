//! MCP requests for [`Client`].

use serde_json::{Value, json};

use super::{Client, Reply, text};

impl Client {
    pub async fn rpc(&self, method: &str, params: Value) -> Reply {
        self.post(&self.endpoint, json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })).await
    }

    /// A request at protocol 2026-07-28, with the headers and `_meta` that it requires.
    pub async fn rpc_2026(&self, method: &str, mut params: Value, capabilities: Value) -> Reply {
        params["_meta"]["io.modelcontextprotocol/protocolVersion"] = json!("2026-07-28");
        params["_meta"]["io.modelcontextprotocol/clientCapabilities"] = capabilities;
        let client = self.header("mcp-protocol-version", "2026-07-28").header("mcp-method", method);
        params["name"]
            .as_str()
            .or(params["taskId"].as_str())
            .map_or(client.clone(), |name| client.header("mcp-name", name))
            .rpc(method, params.clone())
            .await
    }

    pub async fn call(&self, tool: &str, arguments: Value) -> Reply {
        self.rpc("tools/call", json!({ "name": tool, "arguments": arguments })).await
    }

    pub async fn tools(&self) -> Vec<Value> {
        self.rpc("tools/list", json!({})).await.rpc_result()["tools"].as_array().unwrap().clone()
    }

    pub async fn tool_names(&self) -> Vec<String> {
        self.tools().await.iter().map(|tool| text(&tool["name"])).collect()
    }
}
