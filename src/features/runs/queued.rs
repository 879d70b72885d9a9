//! Runs that a worker carries out: missions, and answers to inbound messages.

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

/// Bounds the missions that one caller has waiting on one agent.
pub async fn check_room(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    let query = agent.sql("SELECT COUNT(*) FROM runs WHERE organization_id = $1 AND agent_id = $2 AND started_by = $3 AND status IN ('queued', 'running')");
    let (unfinished,): (i64,) = query.bind(agent.caller().actor()).within(transaction).one_or_not_found("run").await?;
    match unfinished < agent.services().settings.max_runs_per_key.into() {
        true => Ok(()),
        false => Err(too_many_runs(unfinished)),
    }
}

/// Queues the run that answers an inbound message. It pays when it starts, so the message is stored regardless.
pub async fn queue_answer(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: RunId,
    conversation_id: ConversationId,
) -> Result<()> {
    run::insert(agent, transaction, id, conversation_id, RunStatus::Queued).await
}

/// After a crash this starts the run over, on the credits that it has already reserved.
pub async fn carry_out_queued(auth_state: &Arc<AuthState>, job: &Job, tools: &'static [Tool]) -> Result<Next> {
    let keyward = auth::system_agent_handle(auth_state, job, "run.resume").await?;
    let run: Run = run::select(&keyward, job.subject()?).one_or_not_found("run").await?;
    if run.has_ended() {
        return Ok(Next::Done);
    }
    let prepared = async {
        if job.is_exhausted() {
            return Err(ErrorCode::Interrupted.with_message("The run was cut short too often, and was given up."));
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
            let mut transaction = keyward.begin().await?;
            keyward.credits().settle_all(&mut transaction, run.id, job.is_exhausted()).await?;
            run::finish(&keyward, &mut transaction, run.id, Err(&error)).await?;
            return keyward.commit(transaction, run.id).await.map(|()| Next::Done);
        }
    };

    let charges = agent.credits().held_for(run.id).all().await?;
    let mut execution = Execution::new(&agent, &run, provider, tools, charges);
    match execution.think().await {
        Err(error) if (execution.may_succeed_later || error.code == ErrorCode::Unavailable) && job.may_be_retried() => {
            Ok(Next::Retry(error.retry_after_seconds.map(Duration::from_secs)))
        }
        outcome => execution.finish(outcome).await.map(|_| Next::Done),
    }
}
