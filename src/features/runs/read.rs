use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::MAY_TRIGGER;
use super::run::{self, Run};
use crate::auth::{AgentHandle, Effect, Input, OperationSpec};
use crate::features::conversations;
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::RunId;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct RunParams {
    /// The `runId` that triggering the agent returned.
    run_id: RunId,
}

impl Input<AgentHandle> for RunParams {}

pub static GET_RUN: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "run.read",
        title: "Read a run",
        description: "Returns a run's status, and its reply or error. A key sees only its own runs, unless it may read conversations.",
        requirement: MAY_TRIGGER,
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/agents/{agentId}/runs/{runId}")).account_tool("get_run")
});

async fn read(agent: AgentHandle, params: RunParams) -> Result<Run> {
    let only_own = (!agent.caller().meets(conversations::MAY_READ)).then(|| agent.caller().actor());
    run::select(&agent, params.run_id).and("started_by =", only_own).one_or_not_found("run").await
}
