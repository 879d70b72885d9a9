//! Sends a queued message through its SMTP server or Twilio.

use std::sync::Arc;

use super::outcome::{self, Attempt};
use super::send::{SEND_AGENT_MESSAGE, SEND_MESSAGE};
use super::{answer, outgoing};
use crate::auth::{self, AgentHandle, AuthState, QueuedRequest};
use crate::features::agents::Agent;
use crate::features::conversations::{self, Message, MessageStatus};
use crate::features::domains;
use crate::features::integrations::Service;
use crate::operation::Declaration;
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::MessageId;
use crate::providers::{Failure, Mail, Sms, Twilio};
use crate::services::jobs::{Job, Next};
use crate::store::Json;

const MAX_REFERENCES: i64 = 10;

#[derive(sqlx::FromRow)]
struct Queued {
    queued_by: Option<Actor>,
    queued_request: Option<Json<QueuedRequest>>,
    is_sending: bool,
    is_cancelled: bool,
}

/// Makes one attempt to send a queued message. Retries cost nothing more, because the credits were reserved once, when
/// the message was queued.
pub async fn dispatch(auth_state: &Arc<AuthState>, job: &Job) -> Result<Next> {
    let agent = auth::system_agent_handle(auth_state, job, "message.dispatch").await?;
    let message: Message = conversations::select_message(&agent, job.subject()?).one_or_not_found("message").await?;
    let Some(queued) = begin_attempt(&agent, message.id).await? else { return Ok(Next::Done) };
    let attempt = match refusal(&agent, &message, &queued).await? {
        // If the last attempt was cut short, the message may have gone out, and its credits are not returned.
        Some(refusal) => Err(Failure { may_have_worked: queued.is_sending, ..refusal }),
        None if job.is_exhausted() => Err(Failure::bad_reply("Sending was abandoned after too many interruptions.")),
        None => attempt(&agent, &message, job).await?,
    };
    let (status, next) = match &attempt {
        Ok(_) => (MessageStatus::Sent, Next::Done),
        Err(failure) if failure.is_transient && job.may_be_retried() => {
            (MessageStatus::Queued, Next::Retry(failure.retry_after))
        }
        Err(_) => (MessageStatus::Failed, Next::Done),
    };
    let is_cancelled = outcome::record(&agent, &message, status, attempt).await?;
    if status == MessageStatus::Queued && is_cancelled {
        outcome::record(&agent, &message, MessageStatus::Failed, Err(outcome::cancelled())).await?;
        return Ok(Next::Done);
    }
    Ok(next)
}

/// Marks the message as being sent, and returns its state from before. Returns `None` if it no longer waits.
async fn begin_attempt(agent: &AgentHandle, id: MessageId) -> Result<Option<Queued>> {
    let waiting = "organization_id = $1 AND agent_id = $2 AND id = $3 AND status = 'queued'";
    let mut transaction = agent.begin().await?;
    let query =
        agent.sql(format!("SELECT queued_by, queued_request, is_sending, is_cancelled FROM messages WHERE {waiting}"));
    let queued = query.bind(id).for_no_key_update(&mut transaction).optional().await?;
    let update = agent.sql(format!("UPDATE messages SET is_sending = TRUE WHERE {waiting} AND NOT is_cancelled"));
    update.bind(id).execute(&mut transaction).await?;
    transaction.commit().await.map(|()| queued)
}

/// Says why the message may no longer be sent, if that is so.
async fn refusal(agent: &AgentHandle, message: &Message, queued: &Queued) -> Result<Option<Failure>> {
    if queued.is_cancelled {
        return Ok(Some(outcome::cancelled()));
    }
    let allowed = match (queued.queued_by, queued.queued_request.as_ref().map(|request| &request.0)) {
        (Some(actor), request) => {
            let is_account_route = request.is_some_and(|request| request.action == SEND_MESSAGE.spec.action);
            let operation: &Declaration = if is_account_route { &SEND_MESSAGE } else { &SEND_AGENT_MESSAGE };
            auth::authorize_again(agent, actor, request, &operation.spec, operation.tools()).await
        }
        (None, _) if message.is_automatic => answer::check_unattended(agent, &mut agent.begin().await?).await,
        (None, _) => Ok(()),
    };
    match allowed {
        Ok(()) => Ok(None),
        Err(error) if matches!(error.code, ErrorCode::Unavailable | ErrorCode::Internal) => Err(error),
        Err(error) => Ok(Some(Failure::refused(format!("The sender may no longer send this. {error}")))),
    }
}

async fn attempt(agent: &AgentHandle, message: &Message, job: &Job) -> Result<Attempt> {
    let (from, to) = (message.sender.as_deref().unwrap_or_default(), message.recipient.as_deref().unwrap_or_default());
    // Check the route again: a STOP or a new rule may have arrived since the message was queued.
    let route = outgoing::route(agent, &mut agent.begin().await?, message.inbox_id, to).await;
    let (_, integration) = match route {
        Err(error) if matches!(error.code, ErrorCode::Conflict | ErrorCode::Forbidden) => {
            return Ok(Err(Failure::refused(error.message)));
        }
        other => other?,
    };
    let services = agent.services();
    Ok(match integration.open(&services.vault)? {
        Service::Smtp(smtp) => {
            let mail = Mail {
                from_name: &agent.row::<Agent>().await?.config.name,
                from,
                to,
                subject: message.subject.as_deref().unwrap_or_default(),
                body: &message.body,
                message_id: message.external_id.as_deref().unwrap_or_default(),
                references: &references(agent, message).await?,
                date: message.created_at,
                is_automatic: message.is_automatic,
            }
            .to_bytes(domains::signing_key(agent, from).await?.as_ref())?;
            smtp.send(&services.outbound, from, to, &mail).await.map(|()| None)
        }
        Service::Twilio(twilio) => {
            let sms = Sms { from, to, body: &message.body };
            match job.attempts > 1 {
                true => resend_unless_sent(agent, &twilio, &sms, message).await?,
                false => twilio.send(&services.outbound, &sms).await,
            }
        }
        Service::Model(_) => Err(Failure::refused("The inbox's integration cannot send messages.")),
    })
}

/// Sends the SMS again unless Twilio already has it. An earlier attempt may have succeeded and its response been lost.
async fn resend_unless_sent(agent: &AgentHandle, twilio: &Twilio, sms: &Sms<'_>, message: &Message) -> Result<Attempt> {
    let outbound = &agent.services().outbound;
    let sent_sids = match twilio.find_sent(outbound, sms, message.created_at).await {
        Err(failure) if failure.is_transient => return Ok(Err(Failure { may_have_worked: false, ..failure })),
        // If the service cannot list sent messages, the only option is to send again.
        other => other.unwrap_or_default(),
    };
    for sid in sent_sids {
        let query = agent.sql("SELECT id FROM messages WHERE inbox_id = $3 AND external_id = $4 AND organization_id = $1 AND agent_id = $2");
        // Skip a SID that belongs to another stored message: the same text may have been sent twice on purpose.
        if !query.bind(message.inbox_id).bind(&sid).exists().await? {
            return Ok(Ok(Some(sid)));
        }
    }
    Ok(twilio.send(outbound, sms).await)
}

/// Returns the Message-IDs of the latest emails before `message` in its thread, oldest first.
async fn references(agent: &AgentHandle, message: &Message) -> Result<Vec<String>> {
    let newest_first: Vec<(String,)> = agent
        .sql("SELECT external_id FROM messages WHERE conversation_id = $3 AND id < $4 AND organization_id = $1 AND agent_id = $2
              AND external_id IS NOT NULL AND status <> 'failed' ORDER BY id DESC LIMIT $5")
        .bind(message.conversation_id)
        .bind(message.id)
        .bind(MAX_REFERENCES)
        .all()
        .await?;
    Ok(newest_first.into_iter().rev().map(|(id,)| id).collect())
}
