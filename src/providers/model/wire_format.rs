//! The interface that each provider API implements, and helpers for JSON that a provider controls.

use std::borrow::Cow;

use serde_json::{Map, Value};

use super::adaptation::Quirks;
use super::price::Usage;
use super::provider::Provider;
use super::request::{ChatMessage, ModelRequest, Reasoning, ToolCall, ToolSpec};
use super::transcript::ToolRound;
use crate::primitives::json;
use crate::primitives::limits::TOOL_ARGUMENT_VALUES;
use crate::providers::failure::Failure;

pub trait WireFormat: Sync {
    /// The path below the API's base URL. `None` posts to the configured URL itself.
    fn endpoint(&self) -> Option<&'static str>;

    fn body(&self, input: Input<'_>) -> Value;

    /// Adds a streamed event to `reply`, which ends up in the same form as a reply that was not streamed.
    fn add_event(&self, reply: &mut Value, event: Value) -> Progress;

    /// Whether the events in `reply` have said why the model stopped. If not, the stream was cut.
    fn has_stop_reason(&self, reply: &Value) -> bool;

    fn usage(&self, reply: &Value) -> Option<Usage>;

    /// `step` numbers the run's calls from 0.
    fn read(&self, reply: &Value, step: usize) -> Result<Output, Failure>;
}

/// The contents of one request.
pub struct Input<'a> {
    pub provider: &'a Provider,
    pub quirks: Quirks,
    pub request: &'a ModelRequest,
    pub turns: Vec<ChatMessage>,
    pub tools: &'a [ToolSpec],
    pub rounds: &'a [ToolRound],
    pub output_limit: Option<i64>,
}

impl Input<'_> {
    /// Adds the configured parameters to `body`. The body's own fields take precedence.
    pub fn with_parameters(&self, body: Value) -> Value {
        let mut merged = self.provider.parameters.clone();
        if let Value::Object(fields) = body {
            merged.extend(fields.into_iter().filter(|(_, value)| !value.is_null()));
        }
        // Servers reject these when there are no tools.
        if self.tools.is_empty() {
            merged.retain(|name, _| !matches!(name.as_str(), "tools" | "parallel_tool_calls"));
        }
        merged.into()
    }
}

pub enum Progress {
    Text(String),
    /// The model produced something that is not shown, such as reasoning or a tool call.
    HiddenOutput,
    NoOutput,
    Done,
}

/// What the model said in one reply.
#[derive(Default)]
pub struct Output {
    pub text: String,
    /// True if the provider marked the text as a remark on the way, and not as the answer.
    pub is_commentary: bool,
    pub calls: Vec<ToolCall>,
    /// The messages to send back with the results of `calls`.
    pub echo: Vec<Value>,
    pub reasoning: Reasoning,
    pub stop_reason: Option<String>,
    /// The provider's explanation of the stop reason.
    pub stop_details: Option<String>,
    /// True only for a stop reason that is known to mean that the model finished.
    pub is_complete: bool,
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A field of `parent` to write to. Unlike indexing, this does not panic if `parent` is not an object.
pub fn field<'a>(parent: &'a mut Value, name: &str) -> &'a mut Value {
    if !parent.is_object() {
        *parent = Map::new().into();
    }
    &mut parent[name]
}

/// Adds `item` to a list, which is created if `list` is anything else.
pub fn push(list: &mut Value, item: Value) {
    match list {
        Value::Array(items) => items.push(item),
        other => *other = vec![item].into(),
    }
}

pub fn append_text(target: &mut Value, more: &str) {
    match target {
        Value::String(text) => text.push_str(more),
        other => *other = more.into(),
    }
}

/// Copies the fields of `from` that are not null.
pub fn overwrite(target: &mut Value, from: &Value) {
    for (name, value) in from.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        *field(target, name) = value.clone();
    }
}

/// Joins the text blocks in a list of content blocks. OpenAI and Anthropic use the same format for them.
pub fn text_of_blocks(blocks: &[Value]) -> String {
    blocks.iter().filter(|block| block["type"] == "text").map(|block| text(&block["text"])).collect()
}

/// Reads a tool call's arguments, which servers send as an object, as JSON text, or not at all.
pub fn arguments_of(sent: &Value) -> Option<String> {
    let text = match sent {
        Value::Null => return Some("{}".to_owned()),
        Value::String(text) if text.trim().is_empty() => return Some("{}".to_owned()),
        Value::String(text) => Cow::Borrowed(text.as_str()),
        other => other.to_string().into(),
    };
    json::parse::<Map<String, Value>>(&*text, TOOL_ARGUMENT_VALUES).ok().map(|fields| Value::from(fields).to_string())
}
