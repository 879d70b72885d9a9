//! Closes the approvals that nobody can decide any more.

use std::sync::Arc;

use crate::auth::{self, AuthState};
use crate::features::runs;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, ApprovalId, OrganizationId, RunId};
use crate::primitives::time::Time;
use crate::services::approvals::CURRENT_STATUS;
use crate::store::Store;

const BATCH: i64 = 500;

type Ended = (OrganizationId, ApprovalId, Option<AgentId>, Option<RunId>);

/// Stores that an approval has expired or is cancelled. Its run goes on without the call, or fails if its caller has ended.
pub async fn close_ended(store: &Store, auth_state: &Arc<AuthState>) -> Result<()> {
    let query = store.sql(format!(
        "SELECT organization_id, id, agent_id, run_id FROM approvals WHERE status = 'pending' AND {CURRENT_STATUS} <> 'pending' LIMIT $1"
    ));
    for ended in query.bind(BATCH).bind(Time::now()).all().await? {
        match close(auth_state, ended).await {
            // The agent was deleted just now, and its approvals with it.
            Err(error) if error.code == ErrorCode::NotFound => {}
            outcome => outcome?,
        }
    }
    Ok(())
}

async fn close(auth_state: &Arc<AuthState>, (organization_id, id, agent_id, run_id): Ended) -> Result<()> {
    let account = auth::system_handle(auth_state, organization_id, "approval.close").await?;
    let waiting = match agent_id.zip(run_id) {
        Some((agent_id, run_id)) => Some((account.agent(agent_id).await?, run_id)),
        None => None,
    };
    let mut transaction = match &waiting {
        Some((agent, _)) => agent.begin().await?,
        None => account.begin().await?,
    };
    let query = account.sql(format!(
        "UPDATE approvals SET status = {CURRENT_STATUS}
         WHERE organization_id = $1 AND id = $3 AND status = 'pending' AND {CURRENT_STATUS} <> 'pending'"
    ));
    let is_closed = query.bind(Time::now()).bind(id).execute(&mut transaction).await? == 1;
    if let Some((agent, run_id)) = waiting.filter(|_| is_closed) {
        runs::resume(&agent, &mut transaction, run_id, id).await?;
    }
    account.commit(transaction, id).await
}
