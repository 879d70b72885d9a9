use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::AgentHandle;
use crate::features::activity::{self, ActivityType, Details};
use crate::features::conversations::{self, NewMessage};
use crate::features::messages;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, ConversationId, RunId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::providers::ChatRole;
use crate::services::events::{Event, EventKind};
use crate::services::jobs::{JobKind, NewJob};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::{Query, Transaction};

/// How long a run's lease outlasts the provider timeout. When the lease expires, the node is assumed to have crashed.
const LEASE_MARGIN: Duration = Duration::from_secs(30);

string_enum! {
    pub enum RunStatus {
        Queued = "queued",
        Running = "running",
        Completed = "completed",
        Failed = "failed",
    }
}

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub(super) id: RunId,
    /// The same as `id`.
    run_id: RunId,
    agent_id: AgentId,
    /// Pass this id with the next message to continue the conversation.
    pub(super) conversation_id: ConversationId,
    pub(super) status: RunStatus,
    /// The agent's answer, once the run has completed.
    reply: Option<String>,
    /// True if the model stopped before the end of its answer.
    reply_cut_off: bool,
    credits_used: i64,
    #[sqlx(rename = "error_code")]
    error: Option<ErrorCode>,
    error_message: Option<String>,
    #[serde(skip)]
    pub(super) started_by: Actor,
    created_at: Time,
    updated_at: Time,
}

pub(super) struct Reply {
    pub text: String,
    pub is_cut_off: bool,
}

impl Run {
    pub(super) fn has_ended(&self) -> bool {
        matches!(self.status, RunStatus::Completed | RunStatus::Failed)
    }

    /// Converts a failed run into its error. Any other run is returned unchanged.
    pub(super) fn into_result(self) -> Result<Self> {
        match (self.error, &self.error_message) {
            (Some(code), Some(message)) => {
                Err(code.with_message(format!("{message} (run {}, conversation {})", self.id, self.conversation_id)))
            }
            _ => Ok(self),
        }
    }
}

pub(super) fn select(agent: &AgentHandle, id: RunId) -> Query<'_> {
    agent
        .sql("SELECT *, id AS run_id,
                (SELECT CAST(COALESCE(SUM(credits), 0) AS BIGINT) FROM charges WHERE cause_id = runs.id AND state <> 'returned') AS credits_used
              FROM runs WHERE organization_id = $1 AND agent_id = $2 AND id = $3")
        .bind(id)
}

fn lease_expiry(agent: &AgentHandle) -> Time {
    Time::now() + agent.services().outbound.timeout + LEASE_MARGIN
}

/// Inserts a run. A `Running` run gets its own lease. A `Queued` run gets a job, and relies on the job's lease.
pub(super) async fn insert(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: RunId,
    conversation_id: ConversationId,
    status: RunStatus,
) -> Result<()> {
    agent
        .sql("INSERT INTO runs (organization_id, agent_id, id, conversation_id, started_by, status, lease_until, created_at, updated_at)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8)")
        .bind(id)
        .bind(conversation_id)
        .bind(agent.caller().actor())
        .bind(status)
        .bind((status == RunStatus::Running).then(|| lease_expiry(agent)))
        .bind(Time::now())
        .execute(transaction)
        .await?;
    match status {
        RunStatus::Queued => agent.enqueue(transaction, NewJob::now(JobKind::Run, id)).await,
        _ => Ok(()),
    }
}

/// Marks the run as running before a provider call, and renews the run's lease if it has one.
pub(super) async fn keep_running(agent: &AgentHandle, transaction: &mut Transaction, id: RunId) -> Result<()> {
    let query = agent.sql(
        "UPDATE runs SET status = 'running', lease_until = CASE WHEN lease_until IS NOT NULL THEN $4 END
         WHERE organization_id = $1 AND agent_id = $2 AND id = $3 AND status IN ('queued', 'running')",
    );
    match query.bind(id).bind(lease_expiry(agent)).execute(transaction).await? {
        0 => Err(ErrorCode::Interrupted.with_message("The run was ended or deleted while in progress.")),
        _ => Ok(()),
    }
}

/// Stores the run's outcome. Returns `None` if the agent was deleted during the run.
pub(super) async fn finish(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: RunId,
    outcome: Result<&Reply, &Error>,
) -> Result<Option<Run>> {
    let ended = agent
        .sql("UPDATE runs SET status = $4, reply = $5, reply_cut_off = $6, error_code = $7, error_message = $8, lease_until = NULL, updated_at = $9
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3 AND status NOT IN ('completed', 'failed')")
        .bind(id)
        .bind(if outcome.is_ok() { RunStatus::Completed } else { RunStatus::Failed })
        .bind(outcome.ok().map(|reply| &reply.text))
        .bind(outcome.is_ok_and(|reply| reply.is_cut_off))
        .bind(outcome.err().map(|error| error.code))
        .bind(outcome.err().map(|error| &*error.message))
        .bind(Time::now())
        .execute(transaction)
        .await?;
    let run: Option<Run> = select(agent, id).within(transaction).optional().await?;
    let Some(run) = run.as_ref().filter(|_| ended == 1) else { return Ok(run) };

    match (outcome, run.started_by) {
        (Ok(reply), Actor::Inbox(_)) => {
            messages::propose_answer(agent, transaction, run.conversation_id, id, &reply.text, reply.is_cut_off).await?
        }
        (Ok(reply), _) => {
            conversations::append(
                agent,
                transaction,
                NewMessage::in_chat(run.conversation_id, id, ChatRole::Assistant, &reply.text),
            )
            .await?
        }
        (Err(error), _) => {
            let notice = Notice::new(NotificationKind::RunFailed, id, format!("A run failed with `{}`.", error.code));
            agent.notify(transaction, notice.about_agent(agent.id())).await?;
        }
    }
    let (kind, event) = match outcome {
        Ok(_) => (ActivityType::RunCompleted, EventKind::RunCompleted),
        Err(_) => (ActivityType::RunFailed, EventKind::RunFailed),
    };
    agent.emit(transaction, Event::new(event, run).about_agent(agent.id())).await?;
    let details = Details {
        run_id: Some(id),
        conversation_id: Some(run.conversation_id),
        credits_used: Some(run.credits_used),
        error: run.error,
        ..Details::default()
    };
    activity::record(agent, transaction, kind, details).await?;
    Ok(Some(run.clone()))
}
