//! The tools that a model may call during a run: the read-only tools that the run's caller could use, and the tools of
//! MCP servers.

use serde_json::{Value, json};

use super::mcp_tools::McpTools;
use crate::auth::{self, AgentHandle, Effect};
use crate::operation::{Request, Tool};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{ConversationId, RunId};
use crate::primitives::limits::TOOL_RESULT_BYTES;
use crate::primitives::text::shortened;
use crate::providers::{Provider, ToolCall, ToolResult, ToolSpec};

pub struct ModelTools<'a> {
    agent: &'a AgentHandle,
    own: Vec<&'static Tool>,
    pub mcp: McpTools<'a>,
}

impl<'a> ModelTools<'a> {
    pub async fn load(
        agent: &'a AgentHandle,
        registry: &'static [Tool],
        provider: &Provider,
        ids: (RunId, ConversationId),
    ) -> Result<Self> {
        let reads = registry.iter().filter(|tool| tool.main.spec.effect == Effect::Read);
        let reserved_names: Vec<&str> = reads.clone().map(|tool| tool.name).collect();
        let own = reads.filter(|tool| provider.use_tools && tool.is_offered_to(agent.caller())).collect();
        Ok(Self { agent, own, mcp: McpTools::load(agent, provider, ids, &reserved_names).await? })
    }

    pub fn has_own(&self) -> bool {
        !self.own.is_empty()
    }

    pub fn specs(&self) -> Vec<ToolSpec> {
        let spec = |tool: &&Tool| ToolSpec {
            name: tool.name.to_owned(),
            description: tool.main.spec.description.to_owned(),
            input_schema: (*tool.schemas().0).clone(),
        };
        self.own.iter().map(spec).chain(self.mcp.specs()).collect()
    }

    /// Answers a call that is not for an MCP server. An error becomes a result for the model to read.
    pub async fn answer(&self, call: ToolCall) -> ToolResult {
        match self.invoke(&call).await {
            Ok(output) => {
                ToolResult { call, content: shortened(&output.to_string(), TOOL_RESULT_BYTES), is_error: false }
            }
            Err(error) => error_result(call, &error),
        }
    }

    /// Invokes one tool as the run's caller. The call is authorized like any other, with the caller's current
    /// permissions.
    async fn invoke(&self, call: &ToolCall) -> Result<Value> {
        let arguments = call.arguments.as_deref().and_then(|text| serde_json::from_str(text).ok());
        let arguments =
            arguments.ok_or_else(|| ErrorCode::InvalidRequest.with_message("The arguments must be a JSON object."))?;
        let tool = self.own.iter().find(|tool| tool.name == call.name).ok_or_else(|| {
            ErrorCode::NotFound.with_message("There is no such tool. Use only those that you were given.")
        })?;
        let request = Request::new(auth::next_call_in_run(self.agent).await?, arguments);
        tool.invoke(Request { agent_id: Some(self.agent.id()), ..request }).await
    }
}

pub fn error_result(call: ToolCall, error: &Error) -> ToolResult {
    let content = json!({ "error": error.code, "message": error.message }).to_string();
    ToolResult { call, content: shortened(&content, TOOL_RESULT_BYTES), is_error: true }
}
