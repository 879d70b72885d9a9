//! Stores the starts and ends of many runs in one transaction.
//!
//! An ordinary start or end adds only rows to the batch's statements. Some cases need statements of their own, such as an
//! idempotency key, a mission, a refusal, a failure or an alert.

use std::collections::HashMap;

use super::outcome::End;
use super::run::{self, Run};
use super::start::{Start, Started};
use super::waiter;
use crate::auth::{AgentGroup, AgentHandle};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::RunId;
use crate::store::Transaction;

pub enum RunWrite {
    Start(Start),
    End(End),
}

pub enum Stored {
    Start(Started),
    /// `None` if the agent was deleted during the run.
    End(Option<Box<Run>>),
}

/// The writes of one organization, each with its caller's handle. No two have the same caller and idempotency key.
pub type Writes<'a> = [(&'a AgentHandle, &'a RunWrite)];

impl RunWrite {
    /// Identifies the caller's idempotency key, if this is a start that has one.
    pub fn idempotency_key(&self, agent: &AgentHandle) -> Option<String> {
        let Self::Start(Start { claim: Some(claim), .. }) = self else { return None };
        Some(format!("{} {}", agent.caller().actor(), claim.key_hash))
    }
}

impl Stored {
    pub fn into_started(self) -> Result<Started> {
        if let Self::Start(started) = self { Ok(started) } else { Err(Error::internal("a start was stored as an end")) }
    }

    pub fn into_run(self) -> Result<Option<Run>> {
        let Self::End(run) = self else { return Err(Error::internal("an end was stored as a start")) };
        Ok(run.map(|run| *run))
    }
}

/// Writes the batch with its audit rows, and returns a result for each write.
pub async fn write(group: &AgentGroup, transaction: &mut Transaction, writes: &Writes<'_>) -> Result<Vec<Stored>> {
    let (mut starts, mut ends) = (Vec::new(), Vec::new());
    for (index, &(agent, write)) in writes.iter().enumerate() {
        match write {
            RunWrite::Start(start) => starts.push((index, agent, start)),
            RunWrite::End(end) => ends.push((index, agent, end)),
        }
    }
    let mut stored: Vec<Option<Stored>> = writes.iter().map(|_| None).collect();

    // Like every transaction, this claims idempotency keys before it locks meters. All nodes claim them in one order.
    let mut claiming = starts.clone();
    claiming.sort_by_cached_key(|&(index, agent, _)| writes[index].1.idempotency_key(agent));
    for (index, agent, start) in claiming {
        stored[index] = start.claim(agent, transaction).await?.map(Stored::Start);
    }

    // Everything is read first, because a read makes the transaction write the rows that it has buffered.
    let mut keys = Vec::from_iter(starts.iter().flat_map(|(_, agent, _)| agent.payer().keys()));
    keys.extend(ends.iter().flat_map(|(_, _, end)| end.charges()).flat_map(|charge| charge.keys()));
    let mut ledger = group.lock_ledger(transaction, keys).await?;
    // With the organization's meter locked, the previous batch has committed, and its runs are visible.
    let calls =
        starts.iter().filter_map(|(_, agent, start)| Some((*agent, start.possible_repeat.as_deref()?))).collect();
    let repeats = waiter::calls_with_runs(group, transaction, calls).await?;

    // Ends come first, since they may return credits that a start can use.
    if !ends.is_empty() {
        let ending = Vec::from_iter(ends.iter().map(|(_, agent, end)| (*agent, end.run_id)));
        ledger.load_charges(transaction, &Vec::from_iter(ending.iter().map(|(_, id)| *id))).await?;
        let mut runs: HashMap<RunId, Run> = run::lock_all(group, transaction, &ending).await?;
        let subscriptions = group.lock_subscriptions(transaction).await?;
        for (index, agent, end) in ends {
            end.store(agent, transaction, &mut ledger, &subscriptions, runs.get_mut(&end.run_id)).await?;
            stored[index] = Some(Stored::End(runs.get(&end.run_id).cloned().map(Box::new)));
        }
    }
    for (index, agent, start) in starts {
        let is_repeat = |hash: &String| repeats.contains(&(agent.id(), agent.caller().actor(), hash.clone()));
        if start.possible_repeat.as_ref().is_some_and(is_repeat) {
            stored[index] = Some(Stored::Start(Started::PossibleRepeat));
        } else if stored[index].is_none() {
            let started = start.store(agent, transaction, &mut ledger, group.has_locked(agent)).await?;
            stored[index] = Some(Stored::Start(started));
        }
    }
    ledger.save(transaction).await?;

    let stored: Vec<Stored> = stored.into_iter().flatten().collect();
    for (agent, run_id) in changed_runs(writes, &stored) {
        agent.add_audit_row(transaction, run_id).await?;
    }
    transaction.flush().await.map(|()| stored)
}

/// `stored` is the result of [`write`].
pub async fn commit(
    group: &AgentGroup,
    transaction: Transaction,
    writes: &Writes<'_>,
    stored: &[Stored],
) -> Result<()> {
    group.commit(transaction, &changed_runs(writes, stored)).await
}

/// The calls whose audit rows commit with the batch.
fn changed_runs<'a>(writes: &Writes<'a>, stored: &[Stored]) -> Vec<(&'a AgentHandle, RunId)> {
    let changed = writes.iter().zip(stored).filter_map(|(&(agent, write), stored)| match (write, stored) {
        (RunWrite::Start(start), Stored::Start(Started::Run(..))) => Some((agent, start.run_id)),
        (RunWrite::Start(_), _) => None,
        (RunWrite::End(end), _) => Some((agent, end.run_id)),
    });
    changed.collect()
}

/// Commits one write in a transaction of its own.
pub async fn commit_alone(agent: &AgentHandle, run_write: &RunWrite) -> Result<Stored> {
    commit_one(AgentGroup::begin_alone(agent).await?, (agent, run_write)).await
}

/// Fails a run that no node is executing, and settles its open reservations.
pub async fn fail(agent: &AgentHandle, id: RunId, error: &Error, may_have_worked: bool) -> Result<Option<Run>> {
    let (group, mut transaction) = AgentGroup::begin_alone(agent).await?;
    agent.credits().settle_all(&mut transaction, id, may_have_worked).await?;
    commit_one((group, transaction), (agent, &RunWrite::End(End::failure(id, error.clone())))).await?.into_run()
}

async fn commit_one(
    (group, mut transaction): (AgentGroup, Transaction),
    only: (&AgentHandle, &RunWrite),
) -> Result<Stored> {
    let mut stored = write(&group, &mut transaction, &[only]).await?;
    commit(&group, transaction, &[only], &stored).await?;
    stored.pop().ok_or_else(|| Error::internal("a write has no result"))
}
