//! Fails the runs that a crashed node left unfinished.

use std::sync::Arc;

use super::batch;
use crate::auth::{self, AuthState};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, OrganizationId, RunId};
use crate::primitives::time::Time;
use crate::store::Store;

/// Marks runs whose lease has expired as failed. They are not retried, and their reserved credits are not refunded,
/// because the provider may have done the work.
pub async fn fail_abandoned(store: &Store, auth_state: &Arc<AuthState>) -> Result<()> {
    let query =
        store.sql("SELECT organization_id, agent_id, id FROM runs WHERE lease_until < $1 LIMIT 500").bind(Time::now());
    let abandoned: Vec<(OrganizationId, AgentId, RunId)> = query.all().await?;
    let error = ErrorCode::Interrupted.with_message("The server stopped during this run. It was not repeated.");
    for (organization_id, agent_id, run_id) in abandoned {
        let agent = auth::system_handle(auth_state, organization_id, "run.abandon").await?.agent(agent_id).await?;
        batch::fail(&agent, run_id, &error, true).await?;
    }
    Ok(())
}
