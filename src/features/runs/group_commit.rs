//! Commits together the starts and ends of runs that arrive while an organization's previous transaction is open.
//!
//! They would all wait for the organization's meter anyway. No request continues before its own write is committed.

use std::collections::HashSet;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::batch::{self, RunWrite, Stored};
use crate::auth::{AgentGroup, AgentHandle};
use crate::primitives::error::{Error, ErrorCode, OPERATION, Result};
use crate::primitives::id::{AgentId, OrganizationId};
use crate::services::batcher::{Batcher, Pending};
use crate::store::Transaction;

const MAX_BATCH_SIZE: usize = 128;
/// A start that has waited this long for its turn is refused. An end never is, because its answer is paid for.
const MAX_START_WAIT: Duration = Duration::from_secs(15);

struct Queued {
    agent: AgentHandle,
    write: RunWrite,
    since: Instant,
}

enum Outcome {
    Done(Result<Stored>),
    /// Nothing was stored, and the write needs a transaction of its own.
    Alone(Box<Queued>),
}

static QUEUES: LazyLock<Batcher<OrganizationId, Queued, Outcome>> = LazyLock::new(|| Batcher::new(MAX_BATCH_SIZE));
/// These go one at a time for each agent, so that those that wait for its deletion hold only one connection.
static ALONE: LazyLock<Batcher<AgentId, Box<Queued>, Result<Stored>>> = LazyLock::new(|| Batcher::new(1));

pub async fn commit(agent: &AgentHandle, write: RunWrite) -> Result<Stored> {
    let queued = Queued { agent: agent.clone(), write, since: Instant::now() };
    let process = |batch| OPERATION.scope("run.store", process(batch));
    let stored = match QUEUES.submit(agent.write_runtime(), agent.organization_id(), queued, process).await {
        Some(Outcome::Done(stored)) => Some(stored),
        Some(Outcome::Alone(queued)) => ALONE.submit(agent.write_runtime(), agent.id(), queued, process_alone).await,
        None => None,
    };
    stored.ok_or_else(|| Error::internal("a batch of runs panicked"))?
}

async fn process_alone(batch: Vec<Pending<Box<Queued>, Result<Stored>>>) {
    for (queued, reply) in batch {
        let _ = reply.send(OPERATION.scope("run.store", batch::commit_alone(&queued.agent, &queued.write)).await);
    }
}

async fn process(mut batch: Vec<Pending<Queued, Outcome>>) {
    let is_late =
        |queued: &Queued| matches!(queued.write, RunWrite::Start(_)) && queued.since.elapsed() > MAX_START_WAIT;
    let busy = ErrorCode::Unavailable.with_message("The database is busy or unavailable. Try again shortly.");
    fail(batch.extract_if(.., |(queued, _)| is_late(queued)), &busy.retry_after(1));
    if batch.is_empty() {
        return;
    }
    let (group, mut transaction) =
        match AgentGroup::begin(&Vec::from_iter(batch.iter().map(|(queued, _)| &queued.agent))).await {
            Ok(begun) => begun,
            Err(error) => return fail(batch, &error),
        };
    // Others must not wait while an agent is being deleted. A repeated idempotency key must see the first one's outcome.
    let mut keys = HashSet::new();
    let mut can_share = |Queued { agent, write, .. }: &Queued| {
        group.has_locked(agent) && write.idempotency_key(agent).is_none_or(|key| keys.insert(key))
    };
    let alone = Vec::from_iter(batch.extract_if(.., |(queued, _)| !can_share(queued)));

    let written = batch::write(&group, &mut transaction, &writes_of(&batch)).await;
    match written {
        Ok(stored) => {
            // The next batch begins while this one waits for the disk.
            return drop(tokio::spawn(OPERATION.scope("run.store", async move {
                commit_and_reply(&group, transaction, batch, stored).await;
                send_back(alone);
            })));
        }
        // One write may be at fault, and must not fail the others.
        Err(_) if batch.len() > 1 => send_back(batch),
        Err(error) => fail(batch, &error),
    }
    send_back(alone);
}

async fn commit_and_reply(
    group: &AgentGroup,
    transaction: Transaction,
    batch: Vec<Pending<Queued, Outcome>>,
    stored: Vec<Stored>,
) {
    let committed = batch::commit(group, transaction, &writes_of(&batch), &stored).await;
    // A commit that reports an error may have succeeded, so it is not tried again.
    for ((_, reply), stored) in batch.into_iter().zip(stored) {
        let _ = reply.send(Outcome::Done(committed.clone().map(|()| stored)));
    }
}

fn writes_of(batch: &[Pending<Queued, Outcome>]) -> Vec<(&AgentHandle, &RunWrite)> {
    batch.iter().map(|(queued, _)| (&queued.agent, &queued.write)).collect()
}

fn fail(batch: impl IntoIterator<Item = Pending<Queued, Outcome>>, error: &Error) {
    batch.into_iter().for_each(|(_, reply)| _ = reply.send(Outcome::Done(Err(error.clone()))));
}

fn send_back(batch: Vec<Pending<Queued, Outcome>>) {
    batch.into_iter().for_each(|(queued, reply)| _ = reply.send(Outcome::Alone(Box::new(queued))));
}
