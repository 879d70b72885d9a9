//! Runs that a worker executes: missions, and answers to inbound messages.

use std::sync::Arc;
use std::time::Duration;

use super::execution::Execution;
use super::run::{self, Run, RunStatus};
use super::{prompt, spec_for};
use crate::auth::{self, AgentHandle, AuthState, RequestInfo};
use crate::operation::Tool;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{ConversationId, RunId};
use crate::services::audit::Transport;
use crate::services::jobs::{Job, Next};
use crate::services::run_limit::too_many_runs;
use crate::store::Transaction;

/// Fails if the caller has reached its limit of unfinished runs on this agent.
pub async fn check_mission_limit(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    let query = agent.sql("SELECT COUNT(*) FROM runs WHERE organization_id = $1 AND agent_id = $2 AND started_by = $3 AND status IN ('queued', 'running')");
    let (unfinished,): (i64,) = query.bind(agent.caller().actor()).within(transaction).one_or_not_found("run").await?;
    match unfinished < agent.services().settings.max_runs_per_key.into() {
        true => Ok(()),
        false => Err(too_many_runs(unfinished)),
    }
}

/// Queues the run that answers an inbound message. Credits are reserved only when the run starts, so the message is
/// stored even if none are left.
pub async fn queue_answer(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: RunId,
    conversation_id: ConversationId,
) -> Result<()> {
    run::insert(agent, transaction, id, conversation_id, RunStatus::Queued).await
}

/// Executes a queued run. After a crash, the run restarts from its first step and reuses the credits already reserved.
pub async fn execute_queued(auth_state: &Arc<AuthState>, job: &Job, tools: &'static [Tool]) -> Result<Next> {
    let system = auth::system_agent_handle(auth_state, job, "run.resume").await?;
    let run: Run = run::select(&system, job.subject()?).one_or_not_found("run").await?;
    if run.has_ended() {
        return Ok(Next::Done);
    }
    let prepared = async {
        if job.is_exhausted() {
            return Err(ErrorCode::Interrupted.with_message("The run was abandoned after too many interruptions."));
        }
        let agent: AgentHandle = auth::on_behalf_of(
            auth_state,
            job.organization_id,
            run.started_by,
            RequestInfo::local(Transport::Worker),
            &spec_for(&run),
            job.agent_id,
        )
        .await?;
        Ok((prompt::provider(&agent).await?, agent))
    };
    let (provider, agent) = match prepared.await {
        Ok(prepared) => prepared,
        Err(error) if error.code == ErrorCode::Unavailable => return Err(error),
        Err(error) => {
            let mut transaction = system.begin().await?;
            system.credits().settle_all(&mut transaction, run.id, job.is_exhausted()).await?;
            run::finish(&system, &mut transaction, run.id, Err(&error)).await?;
            return system.commit(transaction, run.id).await.map(|()| Next::Done);
        }
    };

    let charges = agent.credits().charges_for(run.id).all().await?;
    let mut execution = Execution::new(&agent, &run, provider, tools, charges);
    match execution.run_steps().await {
        Err(error) if (execution.may_succeed_later || error.code == ErrorCode::Unavailable) && job.may_be_retried() => {
            Ok(Next::Retry(error.retry_after_seconds.map(Duration::from_secs)))
        }
        outcome => execution.finish(outcome).await.map(|_| Next::Done),
    }
}
