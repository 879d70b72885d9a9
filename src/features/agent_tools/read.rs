use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Serialize;

use super::tool::{self, GivenTool};
use crate::auth::{AgentHandle, Effect, NoInput, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};

pub(super) const MAY_READ: Requirement = Requirement::BothScopes(Scope::ReadAgents, Scope::ReadIntegrations);

#[derive(Serialize, JsonSchema)]
pub(super) struct GivenTools {
    pub tools: Vec<GivenTool>,
}

pub static LIST_AGENT_TOOLS: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "agent.tools.list",
        title: "List an agent's tools",
        description: "Lists the tools of MCP servers that the agent has been given, as they were pinned.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, |agent: AgentHandle, _: NoInput| async move {
        Ok(GivenTools { tools: tool::all(&agent).all().await? })
    })
    .route(Route::ok("GET /v1/agents/{agentId}/tools"))
});
