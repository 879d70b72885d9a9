//! Sends the agent's answer to an inbound message, or keeps the answer as a draft, depending on `autonomyMode`.

use std::sync::Arc;
use std::time::Duration;

use super::draft::{self, Draft};
use super::outgoing::{Outgoing, reply_subject};
use crate::auth::{self, AgentHandle, AuthState};
use crate::features::agents::{AgentStatus, AutonomyMode};
use crate::features::conversations::{self, Conversation};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{ConversationId, DraftId, Id, MessageId, RunId};
use crate::primitives::time::Time;
use crate::services::jobs::{Job, JobKind, NewJob, Next};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::Transaction;

const SEND_DELAY: Duration = Duration::from_secs(2 * 60);

/// Reads the agent's current autonomy mode. A paused agent counts as `Draft`, so it sends nothing automatically.
async fn autonomy(agent: &AgentHandle, transaction: &mut Transaction) -> Result<AutonomyMode> {
    let query = agent.sql("SELECT status, autonomy_mode FROM agents WHERE organization_id = $1 AND id = $2");
    let (status, mode): (AgentStatus, AutonomyMode) = query.within(transaction).one_or_not_found("agent").await?;
    Ok(if status == AgentStatus::Paused { AutonomyMode::Draft } else { mode })
}

/// Fails unless the agent may send an answer that no person has approved.
pub(super) async fn check_unattended(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    match autonomy(agent, transaction).await? {
        AutonomyMode::Draft => {
            Err(ErrorCode::Conflict.with_message("The agent was paused, or no longer sends unattended."))
        }
        _ => Ok(()),
    }
}

/// Saves the agent's answer as a draft, and schedules the send if the autonomy mode allows it. Every answer starts as a
/// draft, so an answer that cannot be sent is still there for a person to review.
pub async fn propose_answer(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    conversation_id: ConversationId,
    run_id: RunId,
    text: &str,
    needs_approval: bool,
) -> Result<()> {
    let thread: Conversation = conversations::select_conversation(agent, conversation_id)
        .within(transaction)
        .one_or_not_found("conversation")
        .await?;
    let message = Outgoing {
        to: thread.counterpart.unwrap_or_default(),
        subject: thread.subject.as_deref().map(reply_subject),
        body: text.to_owned(),
        conversation_id: Some(conversation_id),
        inbox_id: thread.inbox_id,
    };
    // An answer also needs approval if it would not go to the sender of the inbound message, because anyone
    // can put a victim's email address in Reply-To.
    let query = agent.sql("SELECT id FROM messages WHERE conversation_id = $3 AND run_id = $4 AND sender = $5 AND organization_id = $1 AND agent_id = $2");
    let goes_to_sender =
        query.bind(conversation_id).bind(run_id).bind(&message.to).within(transaction).exists().await?;
    let mode =
        if needs_approval || !goes_to_sender { AutonomyMode::Draft } else { autonomy(agent, transaction).await? };
    let send_at = match mode {
        AutonomyMode::Draft => None,
        AutonomyMode::Delayed => Some(Time::now() + SEND_DELAY),
        AutonomyMode::Auto => Some(Time::now()),
    };
    let draft = draft::insert(agent, transaction, message, Some(run_id), send_at).await?;
    if let Some(send_at) = send_at {
        agent.enqueue(transaction, NewJob::at(send_at, JobKind::SendDraft, draft.id)).await?;
    }
    if mode == AutonomyMode::Auto { Ok(()) } else { draft.announce(agent, transaction).await }
}

pub async fn send_due_draft(auth_state: &Arc<AuthState>, job: &Job) -> Result<Next> {
    let (agent, id) = (auth::system_agent_handle(auth_state, job, "draft.send_unattended").await?, job.subject()?);
    match send(&agent, id).await {
        Err(error) if matches!(error.code, ErrorCode::NotFound | ErrorCode::Unavailable) => Err(error),
        Err(error) => keep_as_draft(&agent, id, &error.message).await.map(|()| Next::Done),
        Ok(()) => Ok(Next::Done),
    }
}

async fn send(agent: &AgentHandle, id: DraftId) -> Result<()> {
    let mut transaction = agent.begin().await?;
    let draft = draft::take(agent, &mut transaction, id).await?;
    if draft.send_at.is_none() {
        return Ok(());
    }
    check_unattended(agent, &mut transaction).await?;
    let (transaction, message) =
        draft.message.queue(agent, transaction, MessageId::generate(), draft.run_id, true).await?;
    agent.commit(transaction, message.id).await
}

async fn keep_as_draft(agent: &AgentHandle, id: DraftId, cause: &str) -> Result<()> {
    let mut transaction = agent.begin().await?;
    let query = agent
        .sql("UPDATE drafts SET send_at = NULL WHERE organization_id = $1 AND agent_id = $2 AND id = $3 RETURNING *");
    let draft: Draft = query.bind(id).within(&mut transaction).one_or_not_found("draft").await?;
    let notice = Notice::new(
        NotificationKind::DraftNotSent,
        id,
        format!("An answer was not sent, and waits as a draft. {cause}"),
    );
    agent.notify(&mut transaction, notice.about_agent(agent.id())).await?;
    draft.announce(agent, &mut transaction).await?;
    agent.commit(transaction, id).await
}
