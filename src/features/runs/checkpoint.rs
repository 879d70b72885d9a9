//! Where a run resumes after an approval, a crash or a provider's failure. It is stored with each call to an MCP
//! server, so that the model is not asked again for a step whose calls may have had an effect.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::auth::AgentHandle;
use crate::primitives::error::Result;
use crate::primitives::id::{IntegrationId, RunId};
use crate::providers::{ToolCall, Transcript};
use crate::store::{Json, Transaction};

/// A tool call that the model has asked for, and that has no result yet.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingCall {
    pub call: ToolCall,
    /// `None` unless the call is for a tool of an MCP server.
    pub target: Option<Target>,
}

/// A call under the MCP server's own names for the tool and its arguments, which may differ from the model's.
#[derive(Clone, Serialize, Deserialize)]
pub struct Target {
    pub integration_id: IntegrationId,
    pub name: String,
    /// A JSON object as text, which takes less memory than a parsed value.
    pub arguments: String,
    pub is_read_only: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Progress {
    /// How many model calls have been answered.
    pub step: i64,
    pub pending: VecDeque<PendingCall>,
}

pub type Checkpoint = (Progress, Transcript);

pub async fn save(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    run_id: RunId,
    checkpoint: (&Progress, &Transcript),
) -> Result<()> {
    let query = agent.sql(
        "INSERT INTO run_checkpoints (organization_id, agent_id, run_id, state) VALUES ($1, $2, $3, $4)
         ON CONFLICT (run_id) DO UPDATE SET state = $4",
    );
    query.bind(run_id).bind(Json(checkpoint)).execute(transaction).await.map(drop)
}

pub async fn load(agent: &AgentHandle, run_id: RunId) -> Result<Option<Checkpoint>> {
    let query =
        agent.sql("SELECT state FROM run_checkpoints WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3");
    Ok(query.bind(run_id).optional().await?.map(|(Json(checkpoint),)| checkpoint))
}

pub async fn delete(agent: &AgentHandle, transaction: &mut Transaction, run_id: RunId) -> Result<()> {
    let query = agent.sql("DELETE FROM run_checkpoints WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3");
    query.bind(run_id).execute(transaction).await.map(drop)
}
