//! OpenAI's Responses API, used without storing anything at the provider.

use serde_json::{Value, json};

use super::endpoint::RESPONSES_PATH;
use super::price::{Usage, token_count};
use super::request::ToolCall;
use super::wire_format::{Input, Output, Progress, WireFormat, arguments_of, field, items, push, text};
use crate::providers::failure::Failure;

/// The provider stores nothing, so it must return its reasoning for the next step to send back.
const ENCRYPTED_REASONING: &str = "reasoning.encrypted_content";
/// Chat Completions parameters that have another place here. They are moved, because `auto` may use either API.
const MOVED_PARAMETERS: [(&str, &str, &str); 2] =
    [("reasoning_effort", "reasoning", "effort"), ("verbosity", "text", "verbosity")];

pub struct Responses;

impl WireFormat for Responses {
    fn endpoint(&self) -> Option<&'static str> {
        Some(RESPONSES_PATH)
    }

    fn body(&self, input: Input<'_>) -> Value {
        let mut conversation: Vec<Value> = input.turns.iter().map(|turn| json!(turn)).collect();
        for round in input.rounds {
            conversation.extend(round.echo.iter().cloned());
            conversation.extend(round.results.iter().map(
                |result| json!({ "type": "function_call_output", "call_id": result.call.id, "output": result.content }),
            ));
        }
        // Strict mode would make every argument required.
        let tools = input.tools.iter().map(|tool| {
            json!({ "type": "function", "name": tool.name, "description": tool.description, "parameters": tool.input_schema, "strict": false })
        });
        let mut body = input.with_parameters(json!({
            // On Azure, the deployment's name stands for the model.
            "model": input.provider.azure_deployment().or(input.provider.model.as_deref()),
            "instructions": input.request.system_prompt,
            "input": conversation,
            "tools": tools.collect::<Vec<_>>(),
            "max_output_tokens": input.output_limit,
            "store": false,
            "stream": (!input.quirks.rejects_streaming).then_some(true),
        }));
        if !input.quirks.rejects_encrypted_reasoning && !items(&body["include"]).contains(&json!(ENCRYPTED_REASONING)) {
            push(&mut body["include"], json!(ENCRYPTED_REASONING));
        }
        for (name, parent, new_name) in MOVED_PARAMETERS {
            if let Some(value) = body.as_object_mut().and_then(|fields| fields.shift_remove(name)) {
                *field(&mut body[parent], new_name) = value;
            }
        }
        body
    }

    fn add_event(&self, reply: &mut Value, mut event: Value) -> Progress {
        match text(&event["type"]) {
            "response.output_item.added" => {
                *field(reply, "current_phase") = event["item"]["phase"].clone();
                Progress::HiddenOutput
            }
            "response.output_text.delta" | "response.refusal.delta" if reply["current_phase"] != "commentary" => {
                Progress::Text(text(&event["delta"]).to_owned())
            }
            "response.output_item.done" => {
                push(field(reply, "output"), event["item"].take());
                Progress::HiddenOutput
            }
            "response.completed" | "response.incomplete" | "response.failed" => {
                // Some gateways leave the output out of the last event.
                let streamed_output = field(reply, "output").take();
                *reply = event["response"].take();
                if items(&reply["output"]).is_empty() {
                    *field(reply, "output") = items(&streamed_output).into();
                }
                Progress::Done
            }
            _ => Progress::NoOutput,
        }
    }

    fn has_stop_reason(&self, reply: &Value) -> bool {
        reply["status"].is_string()
    }

    fn usage(&self, reply: &Value) -> Option<Usage> {
        let (usage, details) = (&reply["usage"], &reply["usage"]["input_tokens_details"]);
        Some(Usage::new(
            token_count(&usage["input_tokens"]).filter(|count| *count > 0)?,
            token_count(&usage["output_tokens"])?,
            token_count(&details["cached_tokens"]),
            token_count(&details["cache_write_tokens"]),
        ))
    }

    fn read(&self, reply: &Value, _: usize) -> Result<Output, Failure> {
        let Some(output) = reply["output"].as_array() else {
            return Err(Failure::bad_reply(
                "The provider's reply has no `output` list. Does its `url` have the Responses API?",
            ));
        };
        let of_type = |wanted: &'static str| output.iter().filter(move |item| item["type"] == wanted);
        // Commentary is what the model says while it works. It counts only if there is no other text.
        let has_answer = of_type("message").any(|message| message["phase"] != "commentary");
        let messages = of_type("message").filter(|message| !has_answer || message["phase"] != "commentary");
        let parts = messages.flat_map(|message| items(&message["content"]));
        let texts = parts.filter_map(|part| match text(&part["type"]) {
            "output_text" => part["text"].as_str(),
            "refusal" => part["refusal"].as_str(),
            _ => None,
        });
        let calls = of_type("function_call").map(|call| ToolCall {
            id: text(&call["call_id"]).to_owned(),
            name: text(&call["name"]).to_owned(),
            arguments: arguments_of(&call["arguments"]),
        });
        // The provider would try to look up a reasoning item that has no content, and it has stored nothing.
        let is_empty_reasoning = |item: &Value| {
            item["type"] == "reasoning" && item["encrypted_content"].is_null() && items(&item["content"]).is_empty()
        };
        Ok(Output {
            text: texts.collect(),
            is_commentary: !has_answer,
            calls: calls.collect(),
            echo: output.iter().filter(|item| !is_empty_reasoning(item)).cloned().collect(),
            stop_reason: reply["incomplete_details"]["reason"].as_str().or(reply["status"].as_str()).map(str::to_owned),
            is_complete: reply["status"] == "completed",
            ..Output::default()
        })
    }
}
