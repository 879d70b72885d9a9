//! Fake model providers on loopback.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};
use wiremock::matchers::any;
use wiremock::{Mock, MockServer, Request, ResponseTemplate};

use super::{Client, Organization, Reply};

pub const SECRET: &str = "sk-provider-secret-0123456789";

pub struct FakeProvider(pub MockServer);

impl FakeProvider {
    /// Starts a server that returns the replies in order, and then repeats the last reply.
    pub async fn answering(replies: impl Into<Vec<ResponseTemplate>>) -> Self {
        let (replies, served) = (replies.into(), AtomicUsize::new(0));
        // Not from wiremock's pool: a server that outlives its test could still be called by that test's node.
        let server = MockServer::builder().start().await;
        let next = move |_: &Request| replies[served.fetch_add(1, Ordering::SeqCst).min(replies.len() - 1)].clone();
        Mock::given(any()).respond_with(next).mount(&server).await;
        Self(server)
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
        self.connect(json!({ "type": kind, "url": provider.url(), "secret": SECRET, "model": "test-model" })).await;
        provider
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
