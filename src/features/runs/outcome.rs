//! Stores how a run ended, and passes its answer on.

use super::run::{self, Run, RunStatus};
use super::{checkpoint, tool_calls};
use crate::auth::AgentHandle;
use crate::features::activity::{self, ActivityType, Details};
use crate::features::conversations::{self, NewMessage};
use crate::features::messages;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::RunId;
use crate::primitives::limits::TEXT_CHARS;
use crate::primitives::text::cut;
use crate::primitives::time::Time;
use crate::providers::{ChatRole, Provider, Reply};
use crate::services::events::{Event, EventKind};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::{Json, Transaction};

/// Added to a failed run's error, because not every caller can read the run's `toolCalls`.
const EFFECT_WARNING: &str =
    " The run had already made a tool call that may have had an effect. Check before you send the message again.";

/// A model's reply, within the limits on what is stored.
pub struct Answer {
    reply: Reply,
    reasoning_source: Option<String>,
}

impl Answer {
    pub fn new(mut reply: Reply, provider: &Provider) -> Self {
        if let Some((end, _)) = reply.text.char_indices().nth(TEXT_CHARS) {
            reply.text.truncate(end);
            reply.cut_off_reason = Some(format!("The reply was longer than {TEXT_CHARS} characters."));
        }
        reply.reasoning.values_mut().for_each(|text| _ = cut(text, TEXT_CHARS));
        Self { reasoning_source: (!reply.reasoning.is_empty()).then(|| provider.fingerprint()), reply }
    }
}

#[derive(Clone, Copy)]
pub struct Failed<'a> {
    pub error: &'a Error,
    pub rejects_message: bool,
    /// If set, the failure ends the run only while this is its latest attempt.
    pub attempt: Option<i64>,
}

/// Fails a run that no node is executing, and settles its open reservations.
pub async fn fail(agent: &AgentHandle, id: RunId, error: &Error, may_have_worked: bool) -> Result<Option<Run>> {
    let mut transaction = agent.begin().await?;
    agent.credits().settle_all(&mut transaction, id, may_have_worked).await?;
    let run = store(agent, &mut transaction, id, Err(Failed { error, rejects_message: false, attempt: None })).await?;
    agent.commit(transaction, id).await.map(|()| run)
}

/// Returns `None` if the agent was deleted during the run.
pub async fn store(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: RunId,
    outcome: Result<&Answer, Failed<'_>>,
) -> Result<Option<Run>> {
    let (reply, failed) = (outcome.ok().map(|answer| &answer.reply), outcome.err());
    let cut_off_reason = reply.and_then(|reply| reply.cut_off_reason.as_ref());
    let ended = agent
        .sql("UPDATE runs SET status = $4, reply = $5, reply_cut_off = $6, cut_off_reason = $7, reasoning = $8, reasoning_source = $9,
                error_code = $10, error_message = $11 || CASE WHEN may_have_had_effect THEN $14 ELSE '' END,
                is_rejected = $12, lease_until = NULL, approval_id = NULL, updated_at = $13
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3 AND status NOT IN ('completed', 'failed')")
        .bind(id)
        .bind(if outcome.is_ok() { RunStatus::Completed } else { RunStatus::Failed })
        .bind(reply.map(|reply| &reply.text))
        .bind(cut_off_reason.is_some())
        .bind(cut_off_reason)
        .bind(reply.map(|reply| &reply.reasoning).filter(|reasoning| !reasoning.is_empty()).map(Json))
        .bind(outcome.ok().and_then(|answer| answer.reasoning_source.as_ref()))
        .bind(failed.map(|failed| failed.error.code))
        .bind(failed.map(|failed| &*failed.error.message))
        .bind(failed.is_some_and(|failed| failed.rejects_message))
        .bind(Time::now())
        .bind(EFFECT_WARNING)
        .and("attempt =", failed.and_then(|failed| failed.attempt))
        .execute(transaction)
        .await?;
    let run: Option<Run> = run::select(agent, id).within(transaction).optional().await?;
    if let Some(run) = run.as_ref().filter(|_| ended == 1) {
        if run.tool_call_count > 0 {
            checkpoint::delete(agent, transaction, id).await?;
            tool_calls::close_unfinished(agent, transaction, id).await?;
        }
        pass_on(agent, transaction, run).await?;
    }
    Ok(run)
}

async fn pass_on(agent: &AgentHandle, transaction: &mut Transaction, run: &Run) -> Result<()> {
    match (run.error, &run.reply, run.started_by) {
        (Some(code), ..) => {
            let notice = Notice::new(NotificationKind::RunFailed, run.id, format!("A run failed with `{code}`."));
            agent.notify(transaction, notice.about_agent(agent.id())).await?;
        }
        (None, Some(text), Actor::Inbox(_)) => {
            let needs_approval = run.reply_cut_off || run.cancelled_at.is_some();
            messages::propose_answer(agent, transaction, run.conversation_id, run.id, text, needs_approval).await?;
        }
        (None, text, _) => {
            let text = text.as_deref().unwrap_or_default();
            let message = NewMessage::in_chat(run.conversation_id, run.id, ChatRole::Assistant, text);
            conversations::append(agent, transaction, message).await?;
        }
    }
    let (kind, event) = match run.error {
        None => (ActivityType::RunCompleted, EventKind::RunCompleted),
        Some(_) => (ActivityType::RunFailed, EventKind::RunFailed),
    };
    agent.emit(transaction, Event::new(event, run).about_agent(agent.id())).await?;
    let details = Details {
        run_id: Some(run.id),
        conversation_id: Some(run.conversation_id),
        credits_used: Some(run.credits_used),
        usage: Some(run.usage).filter(|usage| !usage.is_zero()),
        error: run.error,
        ..Details::default()
    };
    activity::record(agent, transaction, kind, details).await
}
