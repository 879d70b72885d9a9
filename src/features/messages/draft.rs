//! A draft: a message that has not been sent.

use schemars::JsonSchema;
use serde::Serialize;

use super::outgoing::Outgoing;
use crate::auth::{AccountHandle, AgentHandle};
use crate::features::activity::{self, ActivityType, Details};
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, DraftId, Id, RunId};
use crate::primitives::text::cut;
use crate::primitives::time::Time;
use crate::services::events::{Event, EventKind};
use crate::store::pagination::Listed;
use crate::store::{Query, Transaction};

pub(super) const SELECT: &str = "SELECT * FROM drafts WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Draft {
    pub id: DraftId,
    pub agent_id: AgentId,
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub message: Outgoing,
    /// True if a list truncated the text. Read the draft by id for the full text.
    #[sqlx(skip)]
    truncated: bool,
    /// When the draft is sent automatically, unless it is edited or deleted first.
    pub send_at: Option<Time>,
    /// The run that wrote the draft, if the agent wrote it.
    pub run_id: Option<RunId>,
    created_by: Actor,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Draft {
    type Id = DraftId;

    fn id(&self) -> DraftId {
        self.id
    }

    fn shorten(&mut self, bytes: usize) {
        self.truncated = cut(&mut self.message.body, bytes * 3 / 4);
        self.truncated |= self.message.subject.as_mut().is_some_and(|subject| cut(subject, bytes / 4));
    }
}

pub fn select(account: &AccountHandle, id: DraftId) -> Query<'_> {
    account.sql(SELECT).and("id =", Some(id))
}

pub async fn insert(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    message: Outgoing,
    run_id: Option<RunId>,
    send_at: Option<Time>,
) -> Result<Draft> {
    agent
        .sql("INSERT INTO drafts (organization_id, agent_id, id, inbox_id, conversation_id, run_id, recipient, subject, body, send_at,
                created_by, created_at, updated_at)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $12) RETURNING *")
        .bind(DraftId::generate())
        .bind(message.inbox_id)
        .bind(message.conversation_id)
        .bind(run_id)
        .bind(message.to)
        .bind(message.subject)
        .bind(message.body)
        .bind(send_at)
        .bind(agent.caller().actor())
        .bind(Time::now())
        .within(transaction)
        .one_or_not_found("draft")
        .await
}

/// Deletes the draft and returns it, so that only one of two concurrent senders can send it.
pub async fn take(agent: &AgentHandle, transaction: &mut Transaction, id: DraftId) -> Result<Draft> {
    let query = agent.sql("DELETE FROM drafts WHERE organization_id = $1 AND agent_id = $2 AND id = $3 RETURNING *");
    query.bind(id).within(transaction).one_or_not_found("draft").await
}

impl Draft {
    /// Records the draft in the agent's activity and emits `message.drafted`, so that a person can review it.
    pub async fn announce(&self, agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
        let details =
            Details { draft_id: Some(self.id), conversation_id: self.message.conversation_id, ..Details::default() };
        activity::record(agent, transaction, ActivityType::MessageDrafted, details).await?;
        agent.emit(transaction, Event::new(EventKind::MessageDrafted, self).about_agent(agent.id())).await
    }
}
