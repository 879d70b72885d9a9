//! OpenAI's Chat Completions API, which Ollama, vLLM, OpenRouter and LiteLLM also implement.

use reqwest::RequestBuilder;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value, json};

use super::dialogue::{Dialogue, ModelRequest, Step, ToolCall, ToolResult, text_of_blocks};
use super::failure::Failure;

pub struct OpenAi {
    model: String,
    messages: Vec<Value>,
    tools: Vec<Value>,
}

pub fn authorize(request: RequestBuilder, secret: Option<&SecretString>) -> RequestBuilder {
    match secret {
        Some(secret) => request.bearer_auth(secret.expose_secret()),
        None => request,
    }
}

impl OpenAi {
    pub fn new(model: String, model_request: ModelRequest) -> Self {
        let system = json!({ "role": "system", "content": model_request.system_prompt });
        let tools = model_request.tools.iter().map(|tool| {
            json!({ "type": "function", "function": { "name": tool.name, "description": tool.description, "parameters": tool.input_schema } })
        });
        let history = model_request.history.iter().map(|message| json!(message));
        Self { model, messages: std::iter::once(system).chain(history).collect(), tools: tools.collect() }
    }

    /// Parses the model's tool calls, and adds them to the transcript in a form that every server accepts as input.
    fn record_tool_calls(&mut self, message: &Value, requested: &[Value]) -> Vec<ToolCall> {
        let mut calls: Vec<ToolCall> = Vec::new();
        for call in requested {
            // Results are matched by id, so generate an id if the server omitted it or repeated one.
            let id = call["id"].as_str().filter(|id| !id.is_empty() && calls.iter().all(|other| other.id != *id));
            let id = id.map_or_else(|| format!("call_{}_{}", self.messages.len(), calls.len()), str::to_owned);
            let name = call["function"]["name"].as_str().unwrap_or_default().to_owned();
            calls.push(ToolCall { id, name, arguments: arguments_of(&call["function"]["arguments"]) });
        }
        let echoed = calls.iter().zip(requested).map(|(call, original)| {
            // Ollama rejects a transcript whose arguments are not JSON. Keep other fields, which may be signatures.
            let arguments = Value::Object(call.arguments.clone().unwrap_or_default()).to_string();
            let mut echoed = original.as_object().cloned().unwrap_or_default();
            echoed.insert("id".into(), json!(call.id));
            echoed.insert("type".into(), json!("function"));
            echoed.insert("function".into(), json!({ "name": call.name, "arguments": arguments }));
            echoed
        });
        let mut assistant =
            json!({ "role": "assistant", "content": message["content"], "tool_calls": echoed.collect::<Vec<_>>() });
        for field in ["reasoning_details", "reasoning_content"].into_iter().filter(|field| !message[field].is_null()) {
            assistant[field] = message[field].clone();
        }
        self.messages.push(assistant);
        calls
    }
}

fn arguments_of(sent: &Value) -> Option<Map<String, Value>> {
    match sent {
        Value::Null => Some(Map::new()),
        Value::String(text) if text.trim().is_empty() => Some(Map::new()),
        Value::String(text) => serde_json::from_str(text).ok(),
        other => other.as_object().cloned(),
    }
}

impl Dialogue for OpenAi {
    fn write(&self, request: RequestBuilder, secret: Option<&SecretString>, is_last_step: bool) -> RequestBuilder {
        let mut body = json!({ "model": self.model, "messages": self.messages });
        if !self.tools.is_empty() {
            body["tools"] = json!(self.tools);
            if is_last_step {
                body["tool_choice"] = json!("none");
            }
        }
        authorize(request, secret).json(&body)
    }

    fn read(&mut self, reply: Value) -> Result<Step, Failure> {
        let choice = &reply["choices"][0];
        // OpenRouter reports an upstream failure in a 200 response.
        if let Some(cause) = [&reply, choice].iter().find_map(|part| part["error"]["message"].as_str()) {
            return Err(Failure::bad_reply(format!("The provider reported an error: {cause}")));
        }
        let message = &choice["message"];
        if !message.is_object() {
            return Err(Failure::bad_reply(
                "The provider's reply has no `choices[0].message`. Is its `url` an OpenAI-compatible API?",
            ));
        }
        let reason = choice["finish_reason"].as_str();
        let is_cut_off = matches!(reason, Some("length" | "content_filter"));
        // Tool calls can also arrive with `finish_reason: "stop"`. Ignore the incomplete calls of a truncated reply.
        if let Some(requested) = message["tool_calls"].as_array().filter(|calls| !calls.is_empty() && !is_cut_off) {
            return Ok(Step::Calls(self.record_tool_calls(message, requested)));
        }
        let text = match &message["content"] {
            Value::String(text) if !text.is_empty() => text.clone(),
            Value::Array(blocks) => text_of_blocks(blocks),
            _ => message["refusal"].as_str().unwrap_or_default().to_owned(),
        };
        Step::reply(text, is_cut_off, reason)
    }

    fn add_results(&mut self, results: Vec<ToolResult>) {
        let messages = results
            .into_iter()
            .map(|result| json!({ "role": "tool", "tool_call_id": result.call_id, "content": result.content }));
        self.messages.extend(messages);
    }
}
