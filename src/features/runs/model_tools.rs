//! The tools that a model may call during a run: the read-only tools that the run's caller could use.

use serde_json::{Value, json};

use crate::auth::{self, AgentHandle, Effect};
use crate::operation::{Request, Tool};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::{TOOL_CALLS_PER_STEP, TOOL_RESULT_BYTES};
use crate::primitives::text::shortened;
use crate::providers::{ToolCall, ToolResult, ToolSpec};
use crate::services::audit::Transport;

pub struct ModelTools<'a> {
    agent: &'a AgentHandle,
    offered: Vec<&'static Tool>,
}

impl<'a> ModelTools<'a> {
    pub fn new(agent: &'a AgentHandle, registry: &'static [Tool]) -> Self {
        let is_offered = |tool: &&Tool| tool.main.spec.effect == Effect::Read && tool.is_offered_to(agent.caller());
        Self { agent, offered: registry.iter().filter(is_offered).collect() }
    }

    pub fn specs(&self) -> Vec<ToolSpec> {
        let spec = |tool: &&Tool| ToolSpec {
            name: tool.name,
            description: tool.main.spec.description,
            input_schema: (*tool.schemas().0).clone(),
        };
        self.offered.iter().map(spec).collect()
    }

    /// Runs the tool calls and returns a result for each, as providers require. An error becomes a result for the model
    /// to read.
    pub async fn answer(&self, calls: Vec<ToolCall>) -> Vec<ToolResult> {
        let mut results = Vec::new();
        for call in calls {
            let outcome = match results.len() < TOOL_CALLS_PER_STEP {
                true => self.invoke(call.clone()).await,
                false => Err(ErrorCode::RateLimited
                    .with_message(format!("At most {TOOL_CALLS_PER_STEP} tool calls are answered at once."))),
            };
            let is_error = outcome.is_err();
            let content = outcome.unwrap_or_else(|error| json!({ "error": error.code, "message": error.message }));
            let content = shortened(&content.to_string(), TOOL_RESULT_BYTES);
            results.push(ToolResult { call, content, is_error });
        }
        results
    }

    /// Invokes one tool as the run's caller. The call is authorized like any other, with the caller's current
    /// permissions.
    async fn invoke(&self, call: ToolCall) -> Result<Value> {
        let tool = self.offered.iter().find(|tool| tool.name == call.name);
        let tool = tool.ok_or_else(|| {
            ErrorCode::NotFound.with_message("There is no such tool. Use only those that you were given.")
        })?;
        let arguments = call
            .arguments
            .and_then(|text| serde_json::from_str(&text).ok())
            .ok_or_else(|| ErrorCode::InvalidRequest.with_message("The arguments must be a JSON object."))?;
        let call = self.agent.call();
        let transport =
            if call.request_info().transport == Transport::Worker { Transport::Worker } else { Transport::Run };
        let request = Request::new(auth::next_call(call, transport).await?, arguments);
        tool.invoke(Request { agent_id: Some(self.agent.id()), ..request }).await
    }
}
