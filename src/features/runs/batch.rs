//! Stores the starts and ends of many runs in one transaction. The number of statements does not grow with the number
//! of runs, except for idempotency keys, missions, refusals and alerts.

use std::collections::{BTreeSet, HashMap};

use super::outcome::End;
use super::run::{self, Run};
use super::start::{Start, Started};
use super::waiter;
use crate::auth::{AgentGroup, AgentHandle};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, RunId};
use crate::store::Transaction;

pub enum Change {
    Start(Start),
    End(End),
}

pub enum Stored {
    Start(Started),
    /// `None` if the agent was deleted during the run.
    End(Option<Box<Run>>),
}

impl Change {
    fn run_id(&self) -> RunId {
        match self {
            Self::Start(start) => start.run_id,
            Self::End(end) => end.run_id,
        }
    }
}

impl Stored {
    fn is_a_change(&self) -> bool {
        matches!(self, Self::End(_) | Self::Start(Started::Run(..)))
    }

    pub fn into_started(self) -> Result<Started> {
        if let Self::Start(started) = self { Ok(started) } else { Err(Error::internal("a start was stored as an end")) }
    }

    pub fn into_run(self) -> Result<Option<Run>> {
        if let Self::End(run) = self {
            Ok(run.map(|run| *run))
        } else {
            Err(Error::internal("an end was stored as a start"))
        }
    }
}

/// Changes to the runs of one organization, in an open transaction.
pub struct Batch<'a> {
    changes: &'a [(&'a AgentHandle, &'a Change)],
    group: AgentGroup<'a>,
    existing_agents: BTreeSet<AgentId>,
    pub transaction: Transaction,
}

impl<'a> Batch<'a> {
    pub async fn begin(changes: &'a [(&'a AgentHandle, &'a Change)]) -> Result<Self> {
        let group = AgentGroup::new(&Vec::from_iter(changes.iter().map(|(agent, _)| *agent)))?;
        let (transaction, existing_agents) = group.begin().await?;
        Ok(Self { changes, group, existing_agents, transaction })
    }

    /// Writes the changes and their audit rows, and returns a result for each change.
    pub async fn write(&mut self) -> Result<Vec<Stored>> {
        let Self { changes, group, existing_agents, transaction } = self;
        let (mut keys, mut ending, mut may_repeat) = (Vec::new(), Vec::new(), Vec::new());
        for &(agent, change) in *changes {
            match change {
                Change::Start(start) => {
                    keys.extend(agent.payer().keys());
                    may_repeat.extend(start.possible_repeat.as_deref().map(|hash| (agent, hash)));
                }
                Change::End(end) => {
                    keys.extend(end.charges().flat_map(|charge| charge.keys()));
                    ending.push((agent, end.run_id));
                }
            }
        }

        // Everything is read first, because a read makes the transaction write the rows that it has buffered.
        let repeats = waiter::calls_with_runs(group, transaction, may_repeat).await?;
        let mut ledger = group.lock_ledger(transaction, keys).await?;
        ledger.load_charges(transaction, &Vec::from_iter(ending.iter().map(|(_, id)| *id))).await?;
        let mut runs: HashMap<RunId, Run> = run::lock_all(group, transaction, &ending).await?;
        let mut subscriptions = None;

        // Ends come first, since they may return credits that a start can use.
        let mut stored: Vec<Option<Stored>> = changes.iter().map(|_| None).collect();
        for (&(agent, change), result) in changes.iter().zip(&mut stored) {
            let Change::End(end) = change else { continue };
            let subscriptions = match &mut subscriptions {
                Some(locked) => locked,
                none => none.insert(group.lock_subscriptions(transaction).await?),
            };
            end.store(agent, transaction, &mut ledger, subscriptions, runs.get_mut(&end.run_id)).await?;
            *result = Some(Stored::End(runs.get(&end.run_id).cloned().map(Box::new)));
        }
        for (&(agent, change), result) in changes.iter().zip(&mut stored) {
            let Change::Start(start) = change else { continue };
            let is_repeat = |hash: &String| repeats.contains(&(agent.id(), agent.caller().actor(), hash.clone()));
            *result = Some(Stored::Start(match start.possible_repeat.as_ref().is_some_and(is_repeat) {
                true => Started::PossibleRepeat,
                false => start.store(agent, transaction, &mut ledger, existing_agents).await?,
            }));
        }
        ledger.save(transaction).await?;

        let stored: Vec<Stored> = stored.into_iter().flatten().collect();
        for ((agent, change), _) in changes.iter().zip(&stored).filter(|(_, result)| result.is_a_change()) {
            agent.add_audit_row(transaction, change.run_id()).await?;
        }
        transaction.flush().await.map(|()| stored)
    }

    /// `stored` is the result of [`Self::write`].
    pub async fn commit(self, stored: &[Stored]) -> Result<()> {
        let changed = self.changes.iter().zip(stored).filter(|(_, result)| result.is_a_change());
        self.group.commit(self.transaction, &Vec::from_iter(changed.map(|((agent, _), _)| *agent))).await
    }
}

/// Fails a run that no node is executing, and settles its open reservations.
pub async fn fail(agent: &AgentHandle, id: RunId, error: &Error, may_have_worked: bool) -> Result<Option<Run>> {
    let changes = [(agent, &Change::End(End::failure(id, error.clone())))];
    let mut batch = Batch::begin(&changes).await?;
    agent.credits().settle_all(&mut batch.transaction, id, may_have_worked).await?;
    let stored = batch.write().await?;
    batch.commit(&stored).await?;
    stored.into_iter().next().map_or(Ok(None), Stored::into_run)
}
