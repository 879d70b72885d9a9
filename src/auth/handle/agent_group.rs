use std::collections::BTreeSet;

use super::AgentHandle;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, KeyId};
use crate::services::credits::Ledger;
use crate::services::events::Subscriptions;
use crate::store::{Bind, Query, Row, Transaction, row};

/// The handles of several calls in one organization that share a transaction. It reaches what those handles reach.
pub struct AgentGroup {
    first: AgentHandle,
    locked: BTreeSet<AgentId>,
}

impl AgentGroup {
    /// Like [`AgentHandle::begin`], but does not wait for an agent that is being deleted, and leaves it unlocked.
    pub async fn begin(agents: &[&AgentHandle]) -> Result<(Self, Transaction)> {
        Self::begin_with(agents, true).await
    }

    /// Like [`AgentHandle::begin`]. The agent is left unlocked only if it has been deleted.
    pub async fn begin_alone(agent: &AgentHandle) -> Result<(Self, Transaction)> {
        Self::begin_with(&[agent], false).await
    }

    async fn begin_with(agents: &[&AgentHandle], skip_locked: bool) -> Result<(Self, Transaction)> {
        let is_with = |first: &AgentHandle| agents.iter().all(|agent| agent.tenant().id == first.tenant().id);
        let first = agents.first().filter(|first| is_with(first));
        let first = *first.ok_or_else(|| Error::internal("a group must be of exactly one organization"))?;
        let mut transaction = first.call.state().store.begin_batch().await?;
        let ids = BTreeSet::from_iter(agents.iter().map(|agent| agent.id()));
        let query = first
            .tenant()
            .sql("SELECT id FROM agents WHERE organization_id IS NOT DISTINCT FROM $1 AND id IN (SELECT id FROM input)")
            .with_input("id", ids.into_iter().map(|id| row![id]).collect());
        let query = match skip_locked {
            true => query.for_key_share_skip_locked(&mut transaction),
            false => query.for_key_share(&mut transaction),
        };
        let locked = query.all().await?.into_iter().map(|(id,)| id).collect();
        Ok((Self { first: first.clone(), locked }, transaction))
    }

    pub fn has_locked(&self, agent: &AgentHandle) -> bool {
        self.locked.contains(&agent.id())
    }

    /// Builds a statement with the organization bound to `$1`, and `rows` as the table `input`. That table has the
    /// column `agent_id`, which the statement must use, and then `columns`. Returns `None` if there are no rows.
    #[track_caller]
    pub fn sql(&self, text: impl Into<String>, columns: &str, rows: Vec<(&AgentHandle, Row)>) -> Option<Query<'_>> {
        let with_agent = |(agent, values): (&AgentHandle, Row)| [vec![agent.id().into_argument()], values].concat();
        let rows = Some(Vec::from_iter(rows.into_iter().map(with_agent))).filter(|rows| !rows.is_empty())?;
        Some(self.first.tenant().sql(text).with_input(&format!("agent_id, {columns}"), rows))
    }

    pub async fn lock_ledger(&self, transaction: &mut Transaction, keys: Vec<KeyId>) -> Result<Ledger<'_>> {
        Ledger::lock(self.first.tenant(), transaction, keys).await
    }

    pub async fn lock_subscriptions(&self, transaction: &mut Transaction) -> Result<Subscriptions<'_>> {
        Subscriptions::lock(self.first.tenant(), transaction).await
    }

    /// Commits the transaction. Each of the `changed` calls has added its audit row for that resource.
    pub async fn commit(&self, transaction: Transaction, changed: &[(&AgentHandle, impl ToString)]) -> Result<()> {
        let has_queued_job = transaction.has_written("jobs");
        let outcome = transaction.commit().await;
        changed
            .iter()
            .for_each(|(agent, resource)| agent.call.note_commit(Some(resource.to_string()), outcome.is_ok()));
        if has_queued_job {
            self.first.services().changes.notify_one();
        }
        outcome
    }
}
