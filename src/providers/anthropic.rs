//! Anthropic's Messages API.

use reqwest::RequestBuilder;
use reqwest::header::HeaderValue;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use super::dialogue::{Dialogue, ModelRequest, Step, ToolCall, ToolResult, text_of_blocks};
use super::failure::Failure;

const VERSION: &str = "2023-06-01";
/// The API requires this limit. Extended thinking tokens count against it.
const MAX_TOKENS: u32 = 8192;

pub struct Anthropic {
    model: String,
    system: String,
    messages: Vec<Value>,
    tools: Vec<Value>,
}

pub fn authorize(request: RequestBuilder, secret: Option<&SecretString>) -> RequestBuilder {
    let request = request.header("anthropic-version", VERSION);
    match secret.and_then(|secret| HeaderValue::from_str(secret.expose_secret()).ok()) {
        Some(mut key) => {
            key.set_sensitive(true);
            request.header("x-api-key", key)
        }
        None => request,
    }
}

impl Anthropic {
    pub fn new(model: String, model_request: ModelRequest) -> Self {
        // Merge consecutive messages with the same role. Roles should alternate, but a failed run leaves two user
        // messages in a row.
        let messages = model_request.history.chunk_by(|one, next| one.role == next.role).map(|group| {
            let texts: Vec<&str> = group.iter().map(|message| message.content.as_str()).collect();
            json!({ "role": group[0].role, "content": texts.join("\n\n") })
        });
        let tools = model_request.tools.iter().map(
            |tool| json!({ "name": tool.name, "description": tool.description, "input_schema": tool.input_schema }),
        );
        Self { model, messages: messages.collect(), tools: tools.collect(), system: model_request.system_prompt }
    }
}

impl Dialogue for Anthropic {
    fn write(&self, request: RequestBuilder, secret: Option<&SecretString>, is_last_step: bool) -> RequestBuilder {
        let mut body =
            json!({ "model": self.model, "max_tokens": MAX_TOKENS, "system": self.system, "messages": self.messages });
        // Send the tools even on the last step, because changing them would invalidate earlier thinking blocks.
        if !self.tools.is_empty() {
            body["tools"] = json!(self.tools);
            if is_last_step {
                body["tool_choice"] = json!({ "type": "none" });
            }
        }
        authorize(request, secret).json(&body)
    }

    fn read(&mut self, reply: Value) -> Result<Step, Failure> {
        let Some(blocks) = reply["content"].as_array() else {
            return Err(Failure::bad_reply(
                "The provider's reply has no `content` list. Is its `url` an Anthropic API?",
            ));
        };
        let reason = reply["stop_reason"].as_str();
        let is_cut_off =
            matches!(reason, Some("max_tokens" | "model_context_window_exceeded" | "refusal" | "pause_turn"));
        let tool_uses = blocks.iter().filter(|block| block["type"] == "tool_use" && !is_cut_off);
        let calls: Vec<ToolCall> = tool_uses
            .map(|block| ToolCall {
                id: block["id"].as_str().unwrap_or_default().to_owned(),
                name: block["name"].as_str().unwrap_or_default().to_owned(),
                arguments: block["input"].as_object().cloned(),
            })
            .collect();
        if calls.is_empty() {
            return Step::reply(text_of_blocks(blocks), is_cut_off, reason);
        }
        // Thinking blocks must be sent back unchanged. The API can return blank text blocks, but rejects them as input.
        let is_blank =
            |block: &Value| block["type"] == "text" && block["text"].as_str().is_none_or(|text| text.trim().is_empty());
        let echoed: Vec<&Value> = blocks.iter().filter(|block| !is_blank(block)).collect();
        self.messages.push(json!({ "role": "assistant", "content": echoed }));
        Ok(Step::Calls(calls))
    }

    fn add_results(&mut self, results: Vec<ToolResult>) {
        let blocks = results.into_iter().map(|result| {
            json!({ "type": "tool_result", "tool_use_id": result.call_id, "content": result.content, "is_error": result.is_error })
        });
        self.messages.push(json!({ "role": "user", "content": blocks.collect::<Vec<_>>() }));
    }
}
