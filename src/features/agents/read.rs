use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Agent, AgentStatus};
use crate::auth::{AccountHandle, AgentHandle, Effect, Input, NoInput, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::WorkspaceId;
use crate::store::pagination::{Page, Paging, start_of};

pub(super) const MAY_READ: Requirement = Requirement::AgentOrAccount(Scope::AgentConfigRead, Scope::ReadAgents);

pub static GET_AGENT: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "agent.read",
        title: "Read the agent's configuration",
        description: "Returns the agent's name, description, full instructions, tone, status and model. Read this before changing any of them.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, |agent: AgentHandle, _: NoInput| async move { agent.row::<Agent>().await })
        .route(Route::ok("GET /v1/agents/{agentId}"))
        .agent_tool("get_agent_config")
        .account_tool("get_agent")
});

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Filter {
    #[serde(flatten)]
    paging: Paging,
    /// Only agents in this state.
    status: Option<AgentStatus>,
    /// Only agents in this workspace.
    workspace_id: Option<WorkspaceId>,
}

impl Input<AccountHandle> for Filter {}

pub static LIST_AGENTS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "agent.list",
        title: "List agents",
        description: "Lists agents, newest first. If one is `truncated`, get_agent has the full text.",
        requirement: Requirement::Scope(Scope::ReadAgents),
        effect: Effect::Read,
    };
    Operation::new(spec, list).route(Route::ok("GET /v1/agents")).account_tool("list_agents")
});

async fn list(account: AccountHandle, filter: Filter) -> Result<Page<Agent>> {
    let query = account.sql(format!(
        "SELECT id, name, description, {}, tone, status, autonomy_mode, integration_id, model, workspace_id, max_steps, created_at, updated_at
         FROM agents WHERE organization_id = $1",
        start_of("instructions")
    ));
    let query = query.and("status =", filter.status).and("workspace_id =", filter.workspace_id);
    filter.paging.read(query, account.organization_id()).await
}

/// Describes the agent in a confirmation prompt: by name if the caller may read the agent, otherwise by id.
pub async fn label(agent: &AgentHandle) -> Result<String> {
    Ok(match GET_AGENT.allows(agent, Some(agent.id())).await? {
        true => format!("the agent {:?}", agent.row::<Agent>().await?.config.name),
        false => format!("the agent {}", agent.id()),
    })
}
