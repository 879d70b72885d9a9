//! Fake model providers on loopback.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use serde_json::{Value, json};
use wiremock::matchers::any;
use wiremock::{Mock, MockServer, Request, ResponseTemplate};

use super::{Client, Organization, Reply, TestApp, eventually, text};

pub const SECRET: &str = "sk-provider-secret-0123456789";
/// A delay in a reply, long enough for a test to act while the call is in progress.
pub const SLOW: Duration = Duration::from_secs(2);

pub struct FakeProvider(pub MockServer);

impl FakeProvider {
    /// Starts a server that returns the replies in order, and then repeats the last reply.
    pub async fn answering(replies: impl Into<Vec<ResponseTemplate>>) -> Self {
        let (replies, served) = (replies.into(), AtomicUsize::new(0));
        Self::responding(move |_| replies[served.fetch_add(1, Ordering::SeqCst).min(replies.len() - 1)].clone()).await
    }

    pub async fn responding(respond: impl Fn(&Request) -> ResponseTemplate + Send + Sync + 'static) -> Self {
        // Not from wiremock's pool: a server that outlives its test could still be called by that test's node.
        let server = MockServer::builder().start().await;
        Mock::given(any()).respond_with(respond).mount(&server).await;
        Self(server)
    }

    /// Starts `request`, and returns it unfinished once this provider has been called `count` times.
    pub async fn in_flight<F: Future>(&self, request: F, count: usize) -> impl Future<Output = F::Output> + use<F> {
        let mut request = Box::pin(request);
        tokio::select! {
            _ = &mut request => panic!("the request ended before the provider was called"),
            () = eventually("the provider was called", async || self.calls().await == count) => request,
        }
    }

    pub async fn last_body(&self) -> Value {
        self.bodies().await.pop().unwrap()
    }

    pub fn url(&self) -> String {
        self.0.uri()
    }

    pub async fn requests(&self) -> Vec<Request> {
        self.0.received_requests().await.unwrap()
    }

    pub async fn bodies(&self) -> Vec<Value> {
        self.requests().await.iter().map(|request| request.body_json().unwrap()).collect()
    }

    pub async fn calls(&self) -> usize {
        self.requests().await.len()
    }
}

impl Organization {
    /// Starts a fake provider of this type, and makes the first agent run on it.
    pub async fn with_provider(&self, kind: &str, replies: impl Into<Vec<ResponseTemplate>>) -> FakeProvider {
        let provider = FakeProvider::answering(replies).await;
        self.run_on(&provider, json!({ "type": kind })).await;
        provider
    }

    /// Makes the first agent run on `provider`. `fields` adds to or replaces the fields of an `openai` integration.
    pub async fn run_on(&self, provider: &FakeProvider, fields: Value) -> String {
        let mut integration =
            json!({ "type": "openai", "url": provider.url(), "secret": SECRET, "model": "test-model" });
        integration.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        self.connect(integration).await
    }

    /// Makes the first agent answer "Hello." to everything.
    pub async fn with_working_agent(&self) -> FakeProvider {
        self.with_provider("http", [service_reply("Hello.")]).await
    }

    /// Creates an integration, assigns it to the first agent, and returns the integration's path.
    pub async fn connect(&self, integration: Value) -> String {
        let id = self.create("/v1/integrations", integration).await;
        self.owner.patch(&self.agent_path, json!({ "integrationId": id })).await.ok();
        format!("/v1/integrations/{id}")
    }

    pub async fn chat(&self, client: &Client, message: &str) -> Reply {
        client.post(&self.agent_subpath("chat"), json!({ "message": message })).await
    }

    /// Sends a message, as the owner, in the conversation that was started last.
    pub async fn follow_up(&self, message: &str) -> Reply {
        let conversation = self.owner.list("/v1/conversations").await[0]["id"].clone();
        self.owner
            .post(&self.agent_subpath("chat"), json!({ "message": message, "conversationId": conversation }))
            .await
    }

    pub async fn run(&self, run: &Value) -> Value {
        self.owner.get(&self.agent_subpath(&format!("runs/{}", text(&run["runId"])))).await.ok()
    }
}

impl TestApp {
    /// Waits until exactly `count` runs match the SQL condition.
    pub async fn wait_for_runs(&self, condition: &str, count: usize) {
        eventually(condition, async || self.database().count(&format!("runs WHERE {condition}")).await == count).await;
    }
}

pub fn ok(body: Value) -> ResponseTemplate {
    ResponseTemplate::new(200).set_body_json(body)
}

pub fn failure(status: u16, message: &str) -> ResponseTemplate {
    ResponseTemplate::new(status).set_body_json(json!({ "error": { "message": message } }))
}

pub fn service_reply(text: &str) -> ResponseTemplate {
    ok(json!({ "reply": text }))
}

pub fn openai(message: Value, finish_reason: &str) -> ResponseTemplate {
    ok(json!({ "choices": [{ "index": 0, "message": message, "finish_reason": finish_reason }] }))
}

pub fn openai_reply(text: &str) -> ResponseTemplate {
    openai(json!({ "role": "assistant", "content": text }), "stop")
}

pub fn openai_call(tool: &str, arguments: Value) -> ResponseTemplate {
    let call =
        json!({ "id": "call_1", "type": "function", "function": { "name": tool, "arguments": arguments.to_string() } });
    openai(json!({ "role": "assistant", "content": null, "tool_calls": [call] }), "tool_calls")
}

pub fn anthropic(content: Value, stop_reason: &str) -> ResponseTemplate {
    ok(json!({ "type": "message", "role": "assistant", "content": content, "stop_reason": stop_reason }))
}

/// An OpenAI reply that reports these input, output and cached tokens.
pub fn openai_usage(message: Value, [input, output, cached]: [i64; 3]) -> ResponseTemplate {
    let usage = json!({ "prompt_tokens": input, "completion_tokens": output, "prompt_tokens_details": { "cached_tokens": cached } });
    ok(json!({ "choices": [{ "message": message, "finish_reason": "stop" }], "usage": usage }))
}

pub fn responses(output: Value) -> ResponseTemplate {
    ok(json!({ "object": "response", "status": "completed", "output": output }))
}

pub fn responses_message(text: &str) -> Value {
    json!({ "type": "message", "role": "assistant", "content": [{ "type": "output_text", "text": text }] })
}

pub fn event_stream(events: impl IntoIterator<Item = Value>) -> ResponseTemplate {
    let body: String = events.into_iter().map(|event| format!("data: {event}\n\n")).collect();
    ResponseTemplate::new(200).set_body_raw(body, "text/event-stream")
}

pub fn openai_chunk(delta: Value, finish_reason: Option<&str>) -> Value {
    json!({ "choices": [{ "index": 0, "delta": delta, "finish_reason": finish_reason }] })
}

pub fn body_of(request: &Request) -> Value {
    request.body_json().unwrap()
}

/// The contents of a Chat Completions request's messages, without the system prompt.
pub fn turns(body: &Value) -> Vec<String> {
    body["messages"].as_array().unwrap()[1..].iter().map(|message| text(&message["content"])).collect()
}
