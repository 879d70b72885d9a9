//! Compares an agent's tools with what their server lists now, and withholds those that differ.

use super::tool::{GivenTool, ToolStatus};
use crate::auth::AgentHandle;
use crate::primitives::error::Result;
use crate::primitives::id::RunId;
use crate::providers::ListedTool;
use crate::services::notifications::{Notice, NotificationKind};

/// Updates the tool's `status`, here and in the database. `listed` is the list of the tool's own server.
pub async fn verify(agent: &AgentHandle, run_id: RunId, tool: &mut GivenTool, listed: &[ListedTool]) -> Result<()> {
    let status = match listed.iter().find(|listed| listed.name == tool.name) {
        _ if tool.status == ToolStatus::Changed => ToolStatus::Changed,
        Some(listed) if listed.definition.fingerprint() == tool.fingerprint => ToolStatus::Active,
        Some(_) => ToolStatus::Changed,
        None => ToolStatus::Missing,
    };
    let earlier = std::mem::replace(&mut tool.status, status);
    if status == earlier {
        return Ok(());
    }
    let mut transaction = agent.begin().await?;
    // Nothing matches if another run saw this first, or if an admin has pinned another definition since.
    let query = agent.sql(
        "UPDATE agent_tools SET status = $3
         WHERE organization_id = $1 AND agent_id = $2 AND integration_id = $4 AND name = $5 AND fingerprint = $6 AND status = $7",
    );
    let query = query.bind(status).bind(tool.integration_id).bind(&tool.name).bind(&tool.fingerprint).bind(earlier);
    let is_first_to_notice = query.execute(&mut transaction).await? == 1;
    let problem = match status {
        ToolStatus::Changed => {
            Some("has changed its description or schema. It is withheld until an admin accepts the change")
        }
        ToolStatus::Missing => Some("is no longer listed by its server. It is withheld until it is back"),
        ToolStatus::Active => None,
    };
    if let Some(problem) = problem.filter(|_| is_first_to_notice) {
        let message = format!("The agent's tool \"{}\" {problem}.", tool.name);
        let notice = Notice::new(NotificationKind::ToolWithheld, tool.integration_id, message);
        agent.notify(&mut transaction, notice.about_agent(agent.id())).await?;
    }
    agent.commit(transaction, run_id).await
}
