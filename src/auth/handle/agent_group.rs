use std::collections::BTreeSet;

use super::AgentHandle;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, KeyId};
use crate::services::credits::Ledger;
use crate::services::events::Subscriptions;
use crate::store::{Bind, Query, Row, Transaction, row};

/// The handles of several calls in one organization that share a transaction. It reaches what those handles reach.
pub struct AgentGroup<'a> {
    first: &'a AgentHandle,
    agent_ids: BTreeSet<AgentId>,
}

impl<'a> AgentGroup<'a> {
    pub fn new(agents: &[&'a AgentHandle]) -> Result<Self> {
        let is_with = |first: &AgentHandle| agents.iter().all(|agent| agent.tenant().id == first.tenant().id);
        let first = agents.first().filter(|first| is_with(first));
        let first = first.ok_or_else(|| Error::internal("a group must be of exactly one organization"))?;
        Ok(Self { first, agent_ids: agents.iter().map(|agent| agent.id()).collect() })
    }

    /// Like [`AgentHandle::begin`]. Also returns the agents that still exist.
    pub async fn begin(&self) -> Result<(Transaction, BTreeSet<AgentId>)> {
        let mut transaction = self.first.call.state().store.begin_batch().await?;
        let query = self
            .first
            .tenant()
            .sql("SELECT id FROM agents WHERE organization_id IS NOT DISTINCT FROM $1 AND id IN (SELECT id FROM input) ORDER BY id")
            .with_input("id", self.agent_ids.iter().map(|id| row![*id]).collect());
        let existing = query.for_key_share(&mut transaction).all().await?;
        Ok((transaction, existing.into_iter().map(|(id,)| id).collect()))
    }

    /// Builds a statement with the organization bound to `$1`, and `rows` as the table `input`. That table has the
    /// column `agent_id`, which the statement must use, and then `columns`. Returns `None` if there are no rows.
    #[track_caller]
    pub fn sql(
        &self,
        text: impl Into<String>,
        columns: &str,
        rows: impl IntoIterator<Item = (&'a AgentHandle, Row)>,
    ) -> Option<Query<'a>> {
        let with_agent = |(agent, values): (&AgentHandle, Row)| [vec![agent.id().into_argument()], values].concat();
        let rows = Some(Vec::from_iter(rows.into_iter().map(with_agent))).filter(|rows| !rows.is_empty())?;
        Some(self.first.tenant().sql(text).with_input(&format!("agent_id, {columns}"), rows))
    }

    pub async fn lock_ledger(&self, transaction: &mut Transaction, keys: Vec<KeyId>) -> Result<Ledger<'a>> {
        Ledger::lock(self.first.tenant(), transaction, keys).await
    }

    pub async fn lock_subscriptions(&self, transaction: &mut Transaction) -> Result<Subscriptions<'a>> {
        Subscriptions::lock(self.first.tenant(), transaction).await
    }

    /// Commits the transaction, to which each of `changed` has added its audit row with `add_audit_row`.
    pub async fn commit(&self, transaction: Transaction, changed: &[&AgentHandle]) -> Result<()> {
        let has_queued_job = transaction.has_written("jobs");
        let outcome = transaction.commit().await;
        changed.iter().for_each(|agent| agent.call.note_commit(outcome.is_ok()));
        if has_queued_job {
            self.first.services().changes.notify_one();
        }
        outcome
    }
}
