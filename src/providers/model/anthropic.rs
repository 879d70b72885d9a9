//! Anthropic's Messages API.

use serde_json::{Value, json};

use super::endpoint::MESSAGES_PATH;
use super::price::{Usage, token_count};
use super::request::ToolCall;
use super::wire_format::{
    Input, Output, Progress, WireFormat, append_text, arguments_of, field, items, overwrite, push, text, text_of_blocks,
};
use crate::primitives::limits::TOOL_CALLS_PER_STEP;
use crate::providers::failure::Failure;

/// The values of `stop_reason` that mean that the model finished.
const COMPLETE: [&str; 3] = ["end_turn", "stop_sequence", "tool_use"];

pub struct Anthropic;

impl WireFormat for Anthropic {
    fn endpoint(&self) -> Option<&'static str> {
        Some(MESSAGES_PATH)
    }

    fn body(&self, input: Input<'_>) -> Value {
        let mut messages: Vec<Value> = input.turns.iter().map(|turn| json!(turn)).collect();
        for round in input.rounds {
            messages.extend(round.echo.iter().cloned());
            let results = round.results.iter().map(|result| {
                json!({ "type": "tool_result", "tool_use_id": result.call.id, "content": result.content, "is_error": result.is_error })
            });
            messages.push(json!({ "role": "user", "content": results.collect::<Vec<_>>() }));
        }
        let tools = input.tools.iter().map(
            |tool| json!({ "name": tool.name, "description": tool.description, "input_schema": tool.input_schema }),
        );
        // The mark on the system prompt serves all of the agent's conversations. The top-level mark caches this one.
        let default_mark = json!({ "type": "ephemeral" });
        let mark = input.provider.parameters.get("cache_control").unwrap_or(&default_mark);
        let mark = Some(mark).filter(|_| !input.quirks.rejects_cache_control);
        let mut system = json!({ "type": "text", "text": input.request.system_prompt });
        overwrite(&mut system, &json!({ "cache_control": mark }));
        input.with_parameters(json!({
            "model": input.provider.model,
            "max_tokens": input.output_limit,
            "system": [system],
            "messages": messages,
            "tools": tools.collect::<Vec<_>>(),
            "cache_control": mark,
            "stream": (!input.quirks.rejects_streaming).then_some(true),
        }))
    }

    fn add_event(&self, reply: &mut Value, mut event: Value) -> Progress {
        match text(&event["type"]) {
            "message_start" => {
                *reply = json!({ "content": [], "usage": event["message"]["usage"] });
                // This count is only the first tokens. Without the final count, the usage is unknown.
                *field(&mut reply["usage"], "output_tokens") = Value::Null;
                Progress::NoOutput
            }
            "content_block_start" => {
                let block = event["content_block"].take();
                let start = text_of_blocks(std::slice::from_ref(&block));
                push(field(reply, "content"), block);
                Progress::Text(start)
            }
            "content_block_delta" => {
                let index = event["index"].as_u64().unwrap_or(0) as usize;
                field(reply, "content")
                    .get_mut(index)
                    .map_or(Progress::NoOutput, |block| add_delta(block, &event["delta"]))
            }
            "message_delta" => {
                overwrite(reply, &event["delta"]);
                overwrite(field(reply, "usage"), &event["usage"]);
                Progress::NoOutput
            }
            "message_stop" => Progress::Done,
            _ => Progress::NoOutput,
        }
    }

    fn has_stop_reason(&self, reply: &Value) -> bool {
        reply["stop_reason"].is_string()
    }

    fn usage(&self, reply: &Value) -> Option<Usage> {
        let count = |name: &str| token_count(&reply["usage"][name]);
        let (cached, written) = (count("cache_read_input_tokens"), count("cache_creation_input_tokens"));
        // `input_tokens` leaves out the tokens that were read from the cache or written to it.
        let input = count("input_tokens")? + cached.unwrap_or(0) + written.unwrap_or(0);
        (input > 0).then_some(Usage::new(input, count("output_tokens")?, cached, written))
    }

    fn read(&self, reply: &Value, _: usize) -> Result<Output, Failure> {
        if !reply["content"].is_array() {
            return Err(Failure::bad_reply(
                "The provider's reply has no `content` list. Is its `url` an Anthropic API?",
            ));
        }
        // Thinking blocks must be sent back unchanged. The API can return blank text blocks, but rejects them as input.
        let is_blank = |block: &Value| block["type"] == "text" && text(&block["text"]).trim().is_empty();
        let mut echo: Vec<Value> = items(&reply["content"]).iter().filter(|block| !is_blank(block)).cloned().collect();
        let mut calls = Vec::new();
        for block in echo.iter_mut().filter(|block| block["type"] == "tool_use") {
            let arguments = arguments_of(&block["input"]);
            // The transcript is kept for the whole run, and calls past the limit are not made.
            let kept = arguments.as_deref().filter(|_| calls.len() < TOOL_CALLS_PER_STEP);
            block["input"] = kept.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_else(|| json!({}));
            calls.push(ToolCall {
                id: text(&block["id"]).to_owned(),
                name: text(&block["name"]).to_owned(),
                arguments,
            });
        }
        let details = ["category", "explanation"].into_iter().filter_map(|name| reply["stop_details"][name].as_str());
        let reason = reply["stop_reason"].as_str();
        Ok(Output {
            text: text_of_blocks(items(&reply["content"])),
            calls,
            echo: vec![json!({ "role": "assistant", "content": echo })],
            stop_reason: reason.map(str::to_owned),
            stop_details: Some(details.collect::<Vec<_>>().join(": ")).filter(|details| !details.is_empty()),
            is_complete: reason.is_some_and(|reason| COMPLETE.contains(&reason)),
            ..Output::default()
        })
    }
}

fn add_delta(block: &mut Value, delta: &Value) -> Progress {
    let (from, to) = match text(&delta["type"]) {
        "text_delta" => ("text", "text"),
        "thinking_delta" => ("thinking", "thinking"),
        "signature_delta" => ("signature", "signature"),
        // The input is JSON text until `read` parses it.
        "input_json_delta" => ("partial_json", "input"),
        _ => return Progress::HiddenOutput,
    };
    append_text(field(block, to), text(&delta[from]));
    if to == "text" { Progress::Text(text(&delta[from]).to_owned()) } else { Progress::HiddenOutput }
}
