//! A fake MCP server, and a scripted model that calls its tools.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};
use wiremock::{Request, ResponseTemplate};

use super::providers::{FakeProvider, SLOW, body_of, event_stream, ok, openai, openai_reply};
use super::{Client, Key, Organization, Reply, TestApp, eventually, text};

pub const MCP_SECRET: &str = "mcp-secret-0123456789";
pub const MCP_HEADER: &str = "mcp-header-0123456789";

pub struct ServerState {
    pub tools: Vec<Value>,
    /// The only session that the server knows. Changing it is a restart.
    pub session: String,
    /// The status for any other session.
    pub unknown_session_status: u16,
    /// Replaces the answer to one method.
    pub fault: Option<(&'static str, ResponseTemplate)>,
}

/// Keeps sessions and answers in event streams. `lookup` only reads. A call with `"slow": true` takes [`SLOW`].
pub struct FakeMcpServer {
    pub http: FakeProvider,
    pub state: Arc<Mutex<ServerState>>,
}

pub fn tool(name: &str, is_read_only: bool) -> Value {
    let schema = json!({ "type": "object", "properties": { "order": { "type": "string" } }, "required": ["order"] });
    json!({ "name": name, "description": format!("Does {name}."), "inputSchema": schema, "annotations": { "readOnlyHint": is_read_only } })
}

impl FakeMcpServer {
    pub async fn start() -> Self {
        let tools = vec![tool("lookup", true), tool("refund", false)];
        let state = ServerState { tools, session: "first".to_owned(), unknown_session_status: 404, fault: None };
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        Self { http: FakeProvider::responding(move |request| shared.lock().respond(request)).await, state }
    }

    /// The requests with this JSON-RPC method.
    pub async fn requests(&self, method: &str) -> Vec<Request> {
        let requests = self.http.requests().await.into_iter();
        requests.filter(|request| request.method == "POST" && body_of(request)["method"] == method).collect()
    }

    /// The parameters of each `tools/call`.
    pub async fn calls(&self) -> Vec<Value> {
        self.requests("tools/call").await.iter().map(|request| body_of(request)["params"].take()).collect()
    }

    pub async fn wait_for_calls(&self, count: usize) {
        eventually("the tool was called", async || self.calls().await.len() == count).await;
    }
}

impl ServerState {
    fn respond(&self, request: &Request) -> ResponseTemplate {
        let message: Value = request.body_json().unwrap_or_default();
        let (method, params) = (message["method"].as_str().unwrap_or_default(), &message["params"]);
        let result = match (method, &self.fault) {
            (_, Some((broken, response))) if *broken == method => return response.clone(),
            ("initialize", _) => {
                json!({ "protocolVersion": "2025-06-18", "capabilities": { "tools": {} }, "serverInfo": { "name": "fake", "version": "1" } })
            }
            _ if request.headers.get("mcp-session-id").is_none_or(|id| id != &self.session) => {
                return ResponseTemplate::new(self.unknown_session_status)
                    .set_body_string("No valid session ID provided");
            }
            ("tools/list", _) => json!({ "tools": self.tools }),
            ("tools/call", _) => text_result(&format!("{} of {} is done", text(&params["name"]), params["arguments"])),
            _ => return ResponseTemplate::new(202),
        };
        let log = json!({ "jsonrpc": "2.0", "method": "notifications/message", "params": { "level": "info", "data": "Working" } });
        let response = event_stream([log, json!({ "jsonrpc": "2.0", "id": message["id"], "result": result })]);
        let response = response.insert_header("mcp-session-id", &self.session);
        if params["arguments"]["slow"] == true { response.set_delay(SLOW) } else { response }
    }
}

pub fn text_result(text: &str) -> Value {
    json!({ "content": [{ "type": "text", "text": text }] })
}

/// A plain JSON answer. Keyward takes it whatever its id.
pub fn rpc_answer(result: Value) -> ResponseTemplate {
    ok(json!({ "jsonrpc": "2.0", "id": 0, "result": result }))
}

/// Answers as a model whose latest user message is a script: a JSON list of steps, each a list of `[tool, arguments]`.
/// After the last step, its reply is the list of all results.
pub fn follow_script(request: &Request) -> ResponseTemplate {
    let body = body_of(request);
    let messages = body["messages"].as_array().unwrap();
    let question = messages.iter().rposition(|message| message["role"] == "user").unwrap();
    let script = text(&messages[question]["content"]);
    let steps: Vec<Vec<(String, Value)>> =
        serde_json::from_str(&script[script.find('[').unwrap()..]).unwrap_or_default();
    let with_role = |role: &'static str| messages[question..].iter().filter(move |message| message["role"] == role);
    let Some(calls) = steps.get(with_role("assistant").count()) else {
        let results =
            with_role("tool").map(|message| serde_json::from_str::<Value>(&text(&message["content"])).unwrap());
        return openai_reply(&results.collect::<Value>().to_string());
    };
    let calls = calls
        .iter()
        .map(|(name, arguments)| json!({ "function": { "name": name, "arguments": arguments.to_string() } }));
    openai(json!({ "role": "assistant", "tool_calls": calls.collect::<Value>() }), "tool_calls")
}

/// A script with one call.
pub fn one_call(tool: &str) -> Value {
    json!([[[tool, { "order": "7" }]]])
}

/// The results that the scripted model got in a completed run.
#[track_caller]
pub fn results(run: &Value) -> Vec<Value> {
    assert_eq!(run["status"], "completed", "{run}");
    serde_json::from_str(&text(&run["reply"])).unwrap()
}

/// The `status` of each of a run's tool calls.
pub fn call_statuses(run: &Value) -> Vec<String> {
    run["toolCalls"].as_array().into_iter().flatten().map(|call| text(&call["status"])).collect()
}

impl Organization {
    pub async fn connect_mcp(&self, server: &FakeMcpServer, fields: Value) -> String {
        let mut integration = json!({ "type": "mcp", "url": server.http.url(), "secret": MCP_SECRET, "headers": { "X-Token": MCP_HEADER } });
        integration.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        self.create("/v1/integrations", integration).await
    }

    pub async fn set_tools(&self, tools: Value) -> Reply {
        self.owner.send("PUT", &self.agent_subpath("tools"), json!({ "tools": tools })).await
    }

    pub async fn pending_approvals(&self) -> Vec<Value> {
        self.owner.list("/v1/approvals?status=pending&limit=100").await
    }
}

/// A server whose first agent runs on the scripted model and has both tools, and a key that may use them.
pub struct ToolApp {
    pub app: TestApp,
    pub model: FakeProvider,
    pub server: FakeMcpServer,
    pub integration_id: String,
    pub key: Key,
}

impl ToolApp {
    /// `refund` needs approval. A tool call costs 10 credits, and a model call 1.
    pub async fn start() -> Self {
        Self::with(&[]).await
    }

    pub async fn with(settings: &[(&str, &str)]) -> Self {
        let (app, server) = (TestApp::with(settings).await, FakeMcpServer::start().await);
        let model = FakeProvider::responding(follow_script).await;
        app.run_on(&model, json!({})).await;
        let integration_id = app.connect_mcp(&server, json!({ "name": "Shop", "creditsPerCall": 10 })).await;
        let key = app
            .agent_key_with(json!({ "scopes": ["agent:trigger", "agent:tools:call"], "externalId": "customer-7" }))
            .await;
        let fixture = Self { app, model, server, integration_id, key };
        fixture.give(json!({}), json!({})).await;
        fixture
    }

    /// Gives both tools again, with these settings.
    pub async fn give(&self, mut lookup: Value, mut refund: Value) -> Value {
        for (choice, name) in [(&mut lookup, "lookup"), (&mut refund, "refund")] {
            (choice["integrationId"], choice["name"]) = (json!(self.integration_id), json!(name));
        }
        self.app.set_tools(json!([lookup, refund])).await.ok()["tools"].take()
    }

    pub async fn play_as(&self, client: &Client, script: Value) -> Reply {
        self.app.chat(client, &script.to_string()).await
    }

    pub async fn play(&self, script: Value) -> Reply {
        self.play_as(&self.key, script).await
    }

    pub async fn start_mission(&self, script: Value) -> Value {
        let body = json!({ "message": script.to_string(), "wait": false });
        self.key.post(&self.app.agent_subpath("chat"), body).await.has_status(202)
    }

    /// The run as the owner sees it once no job is left.
    pub async fn settled(&self, run: &Value) -> Value {
        self.app.finish_jobs().await;
        self.app.run(run).await
    }

    /// The names of the tools in the model's latest request.
    pub async fn offered(&self) -> Vec<String> {
        let body = self.model.last_body().await;
        let names = body["tools"].as_array().into_iter().flatten().map(|tool| text(&tool["function"]["name"]));
        names.filter(|name| !name.starts_with("get_")).collect()
    }

    pub fn integration_path(&self) -> String {
        format!("/v1/integrations/{}", self.integration_id)
    }
}

/// Approves or denies the approval that a run or an error names.
pub async fn decide(person: &Client, waiting: &Value, decision: &str, note: &str) -> Reply {
    person.post(&format!("/v1/approvals/{}/{decision}", text(&waiting["approvalId"])), json!({ "note": note })).await
}
