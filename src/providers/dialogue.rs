//! The requests and replies between a run and its model provider, independent of the wire format.

use reqwest::RequestBuilder;
use secrecy::SecretString;
use serde::Serialize;
use serde_json::{Map, Value};

use super::failure::Failure;
use crate::primitives::id::{AgentId, ConversationId, RunId};
use crate::primitives::string_enum::string_enum;

string_enum! {
    pub enum ChatRole {
        User = "user",
        Assistant = "assistant",
    }
}

#[derive(Serialize)]
pub struct ChatMessage {
    pub role: ChatRole,
    pub content: String,
}

pub struct ToolSpec {
    pub name: &'static str,
    pub description: &'static str,
    pub input_schema: Map<String, Value>,
}

/// The input that a run sends to its provider.
pub struct ModelRequest {
    pub run_id: RunId,
    pub agent_id: AgentId,
    pub conversation_id: ConversationId,
    /// The agent's instructions as written, for a service that builds its own prompt.
    pub instructions: String,
    pub system_prompt: String,
    pub history: Vec<ChatMessage>,
    pub tools: Vec<ToolSpec>,
}

pub enum Step {
    Reply { text: String, is_cut_off: bool },
    Calls(Vec<ToolCall>),
}

pub struct ToolCall {
    pub id: String,
    pub name: String,
    /// `None` if the model sent something other than a JSON object.
    pub arguments: Option<Map<String, Value>>,
}

pub struct ToolResult {
    pub call_id: String,
    pub content: String,
    pub is_error: bool,
}

/// One run's exchange with a provider, in its wire format.
pub trait Dialogue: Send + Sync {
    /// Adds the headers and body of the next request. On the last step, the model may not call tools.
    fn write(&self, request: RequestBuilder, secret: Option<&SecretString>, is_last_step: bool) -> RequestBuilder;

    fn read(&mut self, reply: Value) -> Result<Step, Failure>;

    fn add_results(&mut self, results: Vec<ToolResult>);
}

impl Step {
    /// Builds a reply step, or a failure if `text` is blank. `reason` is the provider's stop reason.
    pub(super) fn reply(text: String, is_cut_off: bool, reason: Option<&str>) -> Result<Self, Failure> {
        if !text.trim().is_empty() {
            return Ok(Self::Reply { text, is_cut_off });
        }
        let reason = reason.map(|reason| format!(" (it stopped with `{reason}`)")).unwrap_or_default();
        Err(Failure::bad_reply(match is_cut_off {
            true => format!("The provider's reply was cut off before any text{reason}."),
            false => format!("The provider's reply was empty{reason}."),
        }))
    }
}

/// Joins the text blocks in a list of content blocks. OpenAI and Anthropic use the same format for them.
pub(super) fn text_of_blocks(blocks: &[Value]) -> String {
    blocks.iter().filter(|block| block["type"] == "text").filter_map(|block| block["text"].as_str()).collect()
}
