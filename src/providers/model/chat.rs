//! OpenAI's Chat Completions API, which Ollama, vLLM, llama.cpp, OpenRouter and others also implement.

use serde_json::{Map, Value, json};

use super::endpoint::CHAT_PATH;
use super::price::{Usage, token_count};
use super::request::{ChatMessage, ToolCall};
use super::wire_format::{
    Input, Output, Progress, WireFormat, append_text, arguments_of, field, items, overwrite, push, text, text_of_blocks,
};
use crate::providers::failure::Failure;

/// The values of `finish_reason` with which some server says that the model finished.
const COMPLETE: [&str; 11] = [
    "stop",
    "end",
    "end_turn",
    "stop_sequence",
    "eos",
    "eos_token",
    "complete",
    "tool_calls",
    "tool_call",
    "tool_use",
    "function_call",
];
const REASONING_TEXT: [&str; 2] = ["reasoning_content", "reasoning"];
/// OpenRouter's signed reasoning. A signature is valid only within the run.
const REASONING_DETAILS: &str = "reasoning_details";

pub struct Chat;

impl WireFormat for Chat {
    fn endpoint(&self) -> Option<&'static str> {
        Some(CHAT_PATH)
    }

    fn body(&self, input: Input<'_>) -> Value {
        let quirks = input.quirks;
        let mut messages = vec![json!({ "role": "system", "content": input.request.system_prompt })];
        messages.extend(input.turns.iter().map(message_of));
        for round in input.rounds {
            messages.extend(round.echo.iter().cloned());
            let results = round.results.iter();
            messages
                .extend(results.map(
                    |result| json!({ "role": "tool", "tool_call_id": result.call.id, "content": result.content }),
                ));
        }
        let assistant_messages = messages.iter_mut().filter(|message| message["role"] == "assistant");
        for message in assistant_messages.filter_map(Value::as_object_mut) {
            if quirks.rejects_reasoning {
                message.retain(|name, _| !name.starts_with("reasoning"));
            } else if quirks.requires_reasoning {
                // The turn was written by a person or by another model.
                message.entry("reasoning_content").or_insert(json!(" "));
            }
        }
        let tools = input.tools.iter().map(|tool| {
            json!({ "type": "function", "function": { "name": tool.name, "description": tool.description, "parameters": tool.input_schema } })
        });
        let is_streamed = !quirks.rejects_streaming;
        input.with_parameters(json!({
            "model": input.provider.model,
            "messages": messages,
            "tools": tools.collect::<Vec<_>>(),
            quirks.chat_limit_name(input.provider): input.output_limit,
            "stream": is_streamed.then_some(true),
            "stream_options": (is_streamed && !quirks.rejects_stream_options).then(|| json!({ "include_usage": true })),
        }))
    }

    fn add_event(&self, reply: &mut Value, event: Value) -> Progress {
        let (choice, delta) = (&event["choices"][0], &event["choices"][0]["delta"]);
        // Groq and Moonshot put the usage in places of their own.
        for usage in [&event["usage"], &event["x_groq"]["usage"], &choice["usage"]] {
            overwrite(field(reply, "usage"), usage);
        }
        overwrite(field(reply, "timings"), &event["timings"]);
        if reply["choices"].is_null() {
            *field(reply, "choices") = json!([{ "message": {} }]);
        }
        let so_far = &mut reply["choices"][0];
        if !text(&choice["finish_reason"]).is_empty() {
            so_far["finish_reason"] = choice["finish_reason"].clone();
        }
        let message = &mut so_far["message"];
        let mut has_output = false;
        for name in REASONING_TEXT.into_iter().chain(["refusal"]) {
            if let Some(more) = delta[name].as_str() {
                append_text(&mut message[name], more);
                has_output |= !more.is_empty();
            }
        }
        for detail in items(&delta[REASONING_DETAILS]) {
            add_reasoning_detail(&mut message[REASONING_DETAILS], detail);
        }
        for call in items(&delta["tool_calls"]) {
            add_tool_call(&mut message["tool_calls"], call);
        }
        has_output |= [REASONING_DETAILS, "tool_calls", "content"].iter().any(|name| !items(&delta[name]).is_empty());
        match content_of(delta) {
            more if !more.is_empty() => {
                append_text(&mut message["content"], &more);
                Progress::Text(more)
            }
            _ if has_output => Progress::HiddenOutput,
            _ => Progress::NoOutput,
        }
    }

    fn has_stop_reason(&self, reply: &Value) -> bool {
        reply["choices"][0]["finish_reason"].is_string()
    }

    fn usage(&self, reply: &Value) -> Option<Usage> {
        let (usage, details) = (&reply["usage"], &reply["usage"]["prompt_tokens_details"]);
        // A server that does not count tokens may report zeros.
        let input = token_count(&usage["prompt_tokens"]).filter(|count| *count > 0)?;
        // Gemini and xAI count reasoning only in the total.
        let rest_of_total = token_count(&usage["total_tokens"]).unwrap_or(0) - input;
        let output = token_count(&usage["completion_tokens"])?.max(rest_of_total);
        // The last two are DeepSeek's and llama.cpp's.
        let cached = [&details["cached_tokens"], &usage["prompt_cache_hit_tokens"], &reply["timings"]["cache_n"]];
        let cached = cached.into_iter().find_map(token_count);
        Some(Usage::new(input, output, cached, token_count(&details["cache_write_tokens"])))
    }

    fn read(&self, reply: &Value, step: usize) -> Result<Output, Failure> {
        let (choice, message) = (&reply["choices"][0], &reply["choices"][0]["message"]);
        if !message.is_object() {
            return Err(Failure::bad_reply(
                "The provider's reply has no `choices[0].message`. Is its `url` an OpenAI-compatible API?",
            ));
        }
        let (calls, echo) = tool_calls(message, step);
        let reason = choice["finish_reason"].as_str();
        let content = content_of(message);
        let reasoning =
            REASONING_TEXT.into_iter().filter_map(|name| Some((name.into(), message[name].as_str()?.into())));
        Ok(Output {
            text: if content.is_empty() { text(&message["refusal"]).to_owned() } else { content },
            calls,
            echo: vec![echo],
            reasoning: reasoning.collect(),
            stop_reason: reason.map(str::to_owned),
            stop_details: None,
            is_commentary: false,
            is_complete: reason.is_some_and(|reason| COMPLETE.iter().any(|known| known.eq_ignore_ascii_case(reason))),
        })
    }
}

fn message_of(turn: &ChatMessage) -> Value {
    let mut message = json!(turn);
    overwrite(&mut message, &json!(turn.reasoning));
    message
}

/// The text of a message or a delta. Mistral sends a list of blocks, some of which are reasoning.
fn content_of(message: &Value) -> String {
    match &message["content"] {
        Value::Array(blocks) => text_of_blocks(blocks),
        other => text(other).to_owned(),
    }
}

/// Joins a piece of reasoning to the previous piece, if both are parts of one text.
fn add_reasoning_detail(details: &mut Value, detail: &Value) {
    let is_same_text = |last: &&mut Value| {
        last["type"] == detail["type"] && last["index"] == detail["index"] && detail["type"] != "reasoning.encrypted"
    };
    let Some(last) = details.as_array_mut().and_then(|all| all.last_mut()).filter(is_same_text) else {
        return push(details, detail.clone());
    };
    for (name, value) in detail.as_object().into_iter().flatten() {
        match name.as_str() {
            "text" | "summary" => append_text(field(last, name), text(value)),
            _ if !value.is_null() && value != "" => *field(last, name) = value.clone(),
            _ => {}
        }
    }
}

fn add_tool_call(calls: &mut Value, delta: &Value) {
    // Gemini omits or repeats `index`, so a new id also starts a new call.
    let is_same_call = |call: &&mut Value| {
        (delta["index"].is_null() || call["index"] == delta["index"])
            && (text(&delta["id"]).is_empty() || call["id"] == delta["id"])
    };
    let Some(call) = calls.as_array_mut().and_then(|all| all.iter_mut().rev().find(is_same_call)) else {
        return push(calls, delta.clone());
    };
    for (name, value) in delta.as_object().into_iter().flatten() {
        if !matches!(name.as_str(), "id" | "function") && !value.is_null() {
            *field(call, name) = value.clone();
        }
    }
    let (function, more) = (field(call, "function"), &delta["function"]);
    if text(&function["name"]).is_empty() {
        *field(function, "name") = more["name"].clone();
    }
    match &more["arguments"] {
        Value::Null => {}
        Value::String(part) => append_text(field(function, "arguments"), part),
        whole => *field(function, "arguments") = whole.clone(),
    }
}

/// Parses the model's tool calls. Also returns its message in a form that every server accepts as input.
fn tool_calls(message: &Value, step: usize) -> (Vec<ToolCall>, Value) {
    let (mut calls, mut echoed): (Vec<ToolCall>, Vec<Value>) = Default::default();
    for sent in items(&message["tool_calls"]) {
        // Results are matched by id, so generate an id if the server omitted it or repeated one.
        let id = sent["id"].as_str().filter(|id| !id.is_empty() && calls.iter().all(|other| other.id != *id));
        let id = id.map_or_else(|| format!("call_{step}_{}", calls.len()), str::to_owned);
        let (name, arguments) = (text(&sent["function"]["name"]), arguments_of(&sent["function"]["arguments"]));
        // Ollama rejects a transcript whose arguments are not JSON. Keep other fields, which may be signatures.
        // `function` can be large and is replaced below, so it is not copied.
        let kept =
            sent.as_object().into_iter().flatten().filter(|(key, _)| !matches!(key.as_str(), "index" | "function"));
        let mut echo: Map<String, Value> = kept.map(|(key, value)| (key.clone(), value.clone())).collect();
        echo.insert("id".into(), json!(id));
        echo.insert("type".into(), json!("function"));
        let valid_arguments = arguments.as_deref().unwrap_or("{}");
        echo.insert("function".into(), json!({ "name": name, "arguments": valid_arguments }));
        echoed.push(echo.into());
        calls.push(ToolCall { id, name: name.to_owned(), arguments });
    }
    let mut echo = json!({ "role": "assistant", "content": message["content"], "tool_calls": echoed });
    for name in REASONING_TEXT.into_iter().chain([REASONING_DETAILS]).filter(|name| !message[name].is_null()) {
        echo[name] = message[name].clone();
    }
    (calls, echo)
}
