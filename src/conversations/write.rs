use super::MAY_READ;
use super::conversation::{Channel, ConversationStatus};
use crate::auth::AgentHandle;
use crate::error::{Error, Result};
use crate::id::{ConversationId, Id, MessageId, RunId};
use crate::providers::Speaker;
use crate::store::Transaction;
use crate::text::shortened;
use crate::time::Time;

const PREVIEW_BYTES: usize = 200;

pub struct NewMessage<'a> {
    pub conversation_id: ConversationId,
    pub run_id: RunId,
    pub role: Speaker,
    pub body: &'a str,
}

pub async fn start_chat(agent: &AgentHandle, transaction: &mut Transaction) -> Result<ConversationId> {
    let id = ConversationId::generate();
    agent
        .sql("INSERT INTO conversations (organization_id, agent_id, id, channel, status, started_by, preview, message_count, created_at, updated_at)
              VALUES ($1, $2, $3, $4, $5, $6, '', 0, $7, $7)")
        .bind(id)
        .bind(Channel::Chat)
        .bind(ConversationStatus::Waiting)
        .bind(agent.caller().actor())
        .bind(Time::now())
        .run(transaction)
        .await?;
    Ok(id)
}

/// Continuing shows the history to the model, so it is for those who may read it, or who started it.
pub async fn check_continuable(agent: &AgentHandle, transaction: &mut Transaction, id: ConversationId) -> Result<()> {
    let only_own = (!agent.caller().meets(MAY_READ)).then(|| agent.caller().actor());
    let query =
        agent.sql("SELECT id FROM conversations WHERE organization_id = $1 AND agent_id = $2 AND id = $3").bind(id);
    match query.and("started_by =", only_own).locking(transaction).exists().await? {
        true => Ok(()),
        false => Err(Error::not_found("conversation")),
    }
}

pub async fn append(agent: &AgentHandle, transaction: &mut Transaction, message: NewMessage<'_>) -> Result<()> {
    let now = Time::now();
    let (status, preview) = match message.role {
        Speaker::User => (ConversationStatus::Waiting, Some(shortened(message.body.trim(), PREVIEW_BYTES))),
        Speaker::Assistant => (ConversationStatus::Answered, None),
    };
    agent
        .sql("UPDATE conversations SET status = $4, preview = COALESCE($5, preview), message_count = message_count + 1, updated_at = $6
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3")
        .bind(message.conversation_id)
        .bind(status)
        .bind(preview)
        .bind(now)
        .run(transaction)
        .await?;
    agent
        .sql(
            "INSERT INTO messages (organization_id, agent_id, id, conversation_id, run_id, role, body, created_at)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        )
        .bind(MessageId::generate())
        .bind(message.conversation_id)
        .bind(message.run_id)
        .bind(message.role)
        .bind(message.body)
        .bind(now)
        .run(transaction)
        .await?;
    Ok(())
}
