//! Stores the outcome of an attempt to send a message, and settles its credits.

use crate::auth::AgentHandle;
use crate::features::activity::{self, ActivityType, Details};
use crate::features::conversations::{self, Message, MessageStatus};
use crate::primitives::error::Result;
use crate::providers::Failure;
use crate::services::events::{Event, EventKind};
use crate::services::notifications::{Notice, NotificationKind};

/// The result of one send attempt. On success, holds the provider's id for the message, if there is one.
pub(super) type Attempt = std::result::Result<Option<String>, Failure>;

pub(super) fn cancelled() -> Failure {
    Failure::refused("Sending was cancelled.")
}

/// Returns whether the message has been cancelled.
pub(super) async fn record(
    agent: &AgentHandle,
    message: &Message,
    status: MessageStatus,
    attempt: Attempt,
) -> Result<bool> {
    let mut transaction = agent.begin().await?;
    let may_have_worked = attempt.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true);
    // If any attempt may have succeeded, the credits are spent, even if later attempts fail.
    if may_have_worked || status == MessageStatus::Failed {
        agent.credits().settle_all(&mut transaction, message.id, may_have_worked).await?;
    }
    let changed: Option<(bool,)> = agent
        .sql(
            "UPDATE messages SET status = $4, error = $5, external_id = COALESCE($6, external_id), is_sending = FALSE
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3 AND status = 'queued' RETURNING is_cancelled",
        )
        .bind(message.id)
        .bind(status)
        .bind(attempt.as_ref().err().map(|failure| &failure.message))
        .bind(attempt.as_ref().ok().and_then(Option::as_ref))
        .within(&mut transaction)
        .optional()
        .await?;
    if changed.is_some() && status != MessageStatus::Queued {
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
    agent.commit(transaction, message.id).await?;
    Ok(changed == Some((true,)))
}
