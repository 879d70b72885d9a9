//! Sends a queued message through its SMTP server or Twilio.

use std::sync::Arc;

use super::outgoing;
use crate::auth::{self, AgentHandle, AuthState};
use crate::features::activity::{self, ActivityType, Details};
use crate::features::agents::Agent;
use crate::features::conversations::{self, Message, MessageStatus};
use crate::features::domains;
use crate::features::integrations::Service;
use crate::primitives::error::{ErrorCode, Result};
use crate::providers::{Failure, Mail, Sms, Twilio};
use crate::services::events::{Event, EventKind};
use crate::services::jobs::{Job, Next};
use crate::services::notifications::{Notice, NotificationKind};

const MAX_REFERENCES: i64 = 10;

/// The result of one send attempt. On success, holds the provider's id for the message, if there is one.
type Attempt = std::result::Result<Option<String>, Failure>;

/// Makes one attempt to send a queued message. Retries cost nothing more, because the credits were reserved once, when
/// the message was queued.
pub async fn dispatch(auth_state: &Arc<AuthState>, job: &Job) -> Result<Next> {
    let agent = auth::system_agent_handle(auth_state, job, "message.dispatch").await?;
    let message: Message = conversations::select_message(&agent, job.subject()?).one_or_not_found("message").await?;
    if message.status != Some(MessageStatus::Queued) {
        return Ok(Next::Done);
    }
    let attempt = match job.is_exhausted() {
        true => Err(Failure::bad_reply("Sending was abandoned after too many interruptions.")),
        false => attempt(&agent, &message, job).await?,
    };
    let (status, next) = match &attempt {
        Ok(_) => (MessageStatus::Sent, Next::Done),
        Err(failure) if failure.is_transient && job.may_be_retried() => {
            (MessageStatus::Queued, Next::Retry(failure.retry_after))
        }
        Err(_) => (MessageStatus::Failed, Next::Done),
    };
    record(&agent, &message, status, attempt).await.map(|()| next)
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

async fn record(agent: &AgentHandle, message: &Message, status: MessageStatus, attempt: Attempt) -> Result<()> {
    let mut transaction = agent.begin().await?;
    let may_have_worked = attempt.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true);
    // If any attempt may have succeeded, the credits are spent, even if later attempts fail.
    if may_have_worked || status == MessageStatus::Failed {
        agent.credits().settle_all(&mut transaction, message.id, may_have_worked).await?;
    }
    let changed = agent
        .sql(
            "UPDATE messages SET status = $4, error = $5, external_id = COALESCE($6, external_id)
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3 AND status = 'queued'",
        )
        .bind(message.id)
        .bind(status)
        .bind(attempt.as_ref().err().map(|failure| &failure.message))
        .bind(attempt.as_ref().ok().and_then(Option::as_ref))
        .execute(&mut transaction)
        .await?;
    if changed == 1 && status != MessageStatus::Queued {
        let (kind, event) = match status {
            MessageStatus::Sent => (ActivityType::MessageSent, EventKind::MessageSent),
            _ => (ActivityType::MessageFailed, EventKind::MessageFailed),
        };
        if status == MessageStatus::Failed {
            conversations::reopen(agent, &mut transaction, message.conversation_id).await?;
            let notice = Notice::new(
                NotificationKind::MessageFailed,
                message.id,
                "A message could not be sent. Its `error` says why.",
            );
            agent.notify(&mut transaction, notice.about_agent(agent.id())).await?;
        }
        let details = Details {
            message_id: Some(message.id),
            conversation_id: Some(message.conversation_id),
            ..Details::default()
        };
        activity::record(agent, &mut transaction, kind, details).await?;
        let ended: Message = conversations::select_message(agent, message.id)
            .within(&mut transaction)
            .one_or_not_found("message")
            .await?;
        agent.emit(&mut transaction, Event::new(event, &ended).about_agent(agent.id())).await?;
    }
    agent.commit(transaction, message.id).await
}
