use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::run::{self, Run};
use super::tool_calls;
use crate::auth::{AgentHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::features::conversations;
use crate::operation::{Operation, Route};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::RunId;
use crate::services::approvals;

/// `agent:trigger` alone reads runs over REST, but it gives no tool other than `trigger_agent`.
const AGENT_TOOL_REQUIREMENT: Requirement = Requirement::Scope(Scope::AgentRunsRead);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct RunParams {
    /// The `runId` that triggering the agent returned.
    pub run_id: RunId,
}

impl Input<AgentHandle> for RunParams {}

pub static GET_RUN: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "run.read",
        title: "Read a run",
        description: "Returns a run's status, and its reply or error. A key sees only its own runs, unless it may read all conversations.",
        requirement: Requirement::AnyAgentOrAccount([Scope::AgentTrigger, Scope::AgentRunsRead], Scope::TriggerAgents),
        effect: Effect::Read,
    };
    Operation::new(spec, read)
        .route(Route::ok("GET /v1/agents/{agentId}/runs/{runId}"))
        .account_tool("get_run")
        .agent_tool("get_run")
        .agent_tool_needs(AGENT_TOOL_REQUIREMENT)
});

async fn read(agent: AgentHandle, params: RunParams) -> Result<Run> {
    let query =
        run::select(&agent, params.run_id).and("started_by =", conversations::only_own_under_policies(&agent).await?);
    with_details(&agent, query.one_or_not_found("run").await?).await
}

/// Adds where the run's approval is decided, and its tool calls if the caller may see them.
pub(super) async fn with_details(agent: &AgentHandle, mut run: Run) -> Result<Run> {
    run.approval_url = run.approval_id.map(|id| approvals::link(&agent.services().settings, id).approval_url);
    if run.tool_call_count > 0 && conversations::only_own_under_policies(agent).await?.is_none() {
        run.tool_calls = Some(tool_calls::of_run(agent, run.id).await?);
    }
    Ok(run)
}

/// Says how the caller can get the reply of a run that it does not wait for. Fails if it has no way to.
pub(super) fn how_to_fetch(agent: &AgentHandle, has_idempotency_key: bool) -> Result<String> {
    let caller = agent.caller();
    let route = format!("GET /v1/agents/{}/runs/{{runId}}", agent.id());
    let poll = if agent.client().rpc_id.is_none() {
        format!("Send {route}")
    } else if caller.agent_id().is_none() {
        "Call get_run with this `agentId` and `runId`".to_owned()
    } else if caller.meets(AGENT_TOOL_REQUIREMENT) {
        "Call get_run with this `runId`".to_owned()
    } else if has_idempotency_key {
        "Repeat this call with the same arguments, which costs nothing,".to_owned()
    } else if caller.meets(conversations::MAY_READ) {
        return Ok(
            "Call get_agent_conversations with this `conversationId` until the agent's reply appears in it.".to_owned()
        );
    } else if !caller.is_oauth_grant() {
        format!(
            "This key has no tool that reads runs, which needs the scope `agent:runs:read`. With the same key, send {route}"
        )
    } else {
        let problem = "cannot be false, because this grant could not fetch the reply. Add an `idempotencyKey`, or ask for the scope `agent:runs:read`";
        return Err(Error::invalid("wait", problem));
    };
    Ok(format!("{poll} until `status` is `completed` or `failed`."))
}
