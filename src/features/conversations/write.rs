use super::conversation::{self, Conversation, ConversationStatus};
use super::message::{Attachment, LONG_BODY_BYTES, MessageStatus};
use super::policy_access::only_own_under_policies;
use crate::auth::AgentHandle;
use crate::primitives::address::Channel;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{ConversationId, Id, InboxId, MessageId, RunId};
use crate::primitives::limits::TEXT_CHARS;
use crate::primitives::text::{prefix_within, shortened};
use crate::primitives::time::Time;
use crate::providers::ChatRole;
use crate::services::search::Index;
use crate::store::{Json, Query, Transaction};

const PREVIEW_BYTES: usize = 200;

pub struct NewMessage<'a> {
    pub id: MessageId,
    pub conversation_id: ConversationId,
    pub run_id: Option<RunId>,
    pub role: ChatRole,
    pub body: &'a str,
    /// `None` in a chat.
    pub envelope: Option<Envelope<'a>>,
}

/// The metadata of an email or SMS message.
pub struct Envelope<'a> {
    pub inbox_id: InboxId,
    pub from: &'a str,
    pub to: &'a str,
    pub subject: Option<&'a str>,
    pub attachments: &'a [Attachment],
    pub is_automatic: bool,
    pub external_id: Option<&'a str>,
    pub fingerprint: Option<&'a str>,
}

impl<'a> NewMessage<'a> {
    pub fn in_chat(conversation_id: ConversationId, run_id: RunId, role: ChatRole, body: &'a str) -> Self {
        Self { id: MessageId::generate(), conversation_id, run_id: Some(run_id), role, body, envelope: None }
    }
}

pub fn select_conversation(agent: &AgentHandle, id: ConversationId) -> Query<'_> {
    agent.sql(conversation::select()).push(" AND agent_id = $2 AND id = $3").bind(id)
}

/// Starts a conversation. `thread` is the inbox, correspondent and subject of an email or SMS thread, or `None` for a
/// chat.
pub async fn start(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    thread: Option<(InboxId, &str, Option<&str>)>,
) -> Result<ConversationId> {
    let id = ConversationId::generate();
    start_with_id(agent, transaction, id, thread).await.map(|()| id)
}

pub async fn start_with_id(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: ConversationId,
    thread: Option<(InboxId, &str, Option<&str>)>,
) -> Result<()> {
    agent
        .sql("INSERT INTO conversations (organization_id, agent_id, id, channel, status, started_by, inbox_id, counterpart, subject,
                preview, message_count, created_at, updated_at)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, '', 0, $10, $10)")
        .bind(id)
        .bind(thread.map_or(Channel::Chat, |(_, counterpart, _)| Channel::of_address(counterpart)))
        .bind(ConversationStatus::Closed)
        .bind(agent.caller().actor())
        .bind(thread.map(|(inbox_id, ..)| inbox_id))
        .bind(thread.map(|(_, counterpart, _)| counterpart))
        .bind(thread.and_then(|(.., subject)| subject))
        .bind(Time::now())
        .execute(transaction)
        .await
        .map(drop)
}

/// Finds the inbox's conversation with `number`. SMS has no threading, so all messages exchanged with one phone number
/// form one conversation.
pub async fn text_thread(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox_id: InboxId,
    number: &str,
) -> Result<Option<ConversationId>> {
    let query = agent.sql("SELECT id FROM conversations WHERE inbox_id = $3 AND counterpart = $4 AND organization_id = $1 AND agent_id = $2 ORDER BY id DESC LIMIT 1");
    Ok(query.bind(inbox_id).bind(number).within(transaction).optional().await?.map(|(id,)| id))
}

/// Checks that the caller may add a chat message to the conversation. Continuing shows the history to the model, so the
/// caller must have started the conversation or be allowed to read conversations.
pub async fn check_continuable(agent: &AgentHandle, id: ConversationId) -> Result<()> {
    let only_own = only_own_under_policies(agent).await?;
    let conversation: Conversation =
        select_conversation(agent, id).and("started_by =", only_own).one_or_not_found("conversation").await?;
    match conversation.channel {
        Channel::Chat => Ok(()),
        // In an email or SMS thread, a chat message would look as if the correspondent had written it.
        channel => Err(ErrorCode::Conflict
            .with_message(format!("That conversation is by {channel}, not a chat. Answer it by sending a message."))),
    }
}

pub async fn append(agent: &AgentHandle, transaction: &mut Transaction, message: NewMessage<'_>) -> Result<()> {
    let (now, envelope) = (Time::now(), message.envelope.as_ref());
    let is_inbound = message.role == ChatRole::User;
    let status = match is_inbound {
        true if envelope.is_some_and(|envelope| envelope.is_automatic) => None,
        true => Some(ConversationStatus::Waiting),
        false => Some(ConversationStatus::Answered),
    };
    agent
        .sql("UPDATE conversations SET status = COALESCE($4, status), preview = COALESCE($5, preview), message_count = message_count + 1, updated_at = $6
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3")
        .bind(message.conversation_id)
        .bind(status)
        .bind(is_inbound.then(|| shortened(message.body.trim(), PREVIEW_BYTES)))
        .bind(now)
        .execute(transaction)
        .await?;
    agent
        .sql("INSERT INTO messages (organization_id, agent_id, id, conversation_id, run_id, role, body, created_at, channel, status,
                inbox_id, sender, recipient, subject, attachments, is_automatic, external_id, fingerprint, body_start)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19)")
        .bind(message.id)
        .bind(message.conversation_id)
        .bind(message.run_id)
        .bind(message.role)
        .bind(message.body)
        .bind(now)
        .bind(envelope.map_or(Channel::Chat, |envelope| Channel::of_address(envelope.to)))
        .bind(envelope.map(|_| if is_inbound { MessageStatus::Received } else { MessageStatus::Queued }))
        .bind(envelope.map(|envelope| envelope.inbox_id))
        .bind(envelope.map(|envelope| envelope.from))
        .bind(envelope.map(|envelope| envelope.to))
        .bind(envelope.and_then(|envelope| envelope.subject))
        .bind(envelope.map(|envelope| envelope.attachments).filter(|all| !all.is_empty()).map(Json))
        .bind(envelope.is_some_and(|envelope| envelope.is_automatic))
        .bind(envelope.and_then(|envelope| envelope.external_id))
        .bind(envelope.and_then(|envelope| envelope.fingerprint))
        .bind((message.body.len() > LONG_BODY_BYTES).then(|| message.body.chars().take(TEXT_CHARS).collect::<String>()))
        .execute(transaction)
        .await?;
    let headers = envelope.map(|envelope| {
        format!("{} {} ", if is_inbound { envelope.from } else { envelope.to }, envelope.subject.unwrap_or_default())
    });
    let searchable = headers.unwrap_or_default() + prefix_within(message.body, TEXT_CHARS);
    agent.index(transaction, Index::Conversations, message.conversation_id, &searchable).await?;
    agent.index(transaction, Index::Messages, message.id, &searchable).await
}

/// Sets the conversation back to `waiting` after a send has failed permanently, if the latest message that did not fail
/// is from the correspondent.
pub async fn reopen(agent: &AgentHandle, transaction: &mut Transaction, id: ConversationId) -> Result<()> {
    agent
        .sql("UPDATE conversations SET status = 'waiting' WHERE organization_id = $1 AND agent_id = $2 AND id = $3
              AND 'user' = (SELECT role FROM messages WHERE conversation_id = $3 AND status <> 'failed' ORDER BY id DESC LIMIT 1)")
        .bind(id)
        .execute(transaction)
        .await?;
    Ok(())
}
