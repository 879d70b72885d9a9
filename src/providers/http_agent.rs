//! A provider that is the user's own HTTP service. It gets one POST, signed if it has a secret, and responds with
//! `{"reply": "..."}`.

use reqwest::RequestBuilder;
use secrecy::SecretString;
use serde_json::{Value, json};

use super::dialogue::{Dialogue, ModelRequest, Step, ToolResult};
use super::failure::Failure;
use super::signature::signed;

pub struct HttpAgent(pub ModelRequest);

impl Dialogue for HttpAgent {
    fn write(&self, request: RequestBuilder, secret: Option<&SecretString>, _: bool) -> RequestBuilder {
        let ModelRequest { run_id, agent_id, conversation_id, instructions, history, .. } = &self.0;
        let body = json!({
            "runId": run_id,
            "agentId": agent_id,
            "conversationId": conversation_id,
            "instructions": instructions,
            "messages": history,
        });
        match secret {
            Some(secret) => signed(request, secret, &run_id.to_string(), body.to_string()),
            None => request.json(&body),
        }
    }

    fn read(&mut self, reply: Value) -> Result<Step, Failure> {
        match reply["reply"].as_str() {
            Some(text) => Step::reply(text.to_owned(), false, None),
            None => Err(Failure::bad_reply(
                "The agent's service must answer with `{\"reply\": \"...\"}`, and its answer has no `reply` text.",
            )),
        }
    }

    /// The service is offered no tools, so there are never any results.
    fn add_results(&mut self, _: Vec<ToolResult>) {}
}
