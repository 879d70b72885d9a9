//! Commits together the starts and ends of runs that arrive while an organization's previous transaction is open.
//!
//! They would all wait for the organization's meter anyway. No request continues before its own change is committed.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::batch::{Batch, Change, Stored};
use crate::auth::AgentHandle;
use crate::primitives::error::{Error, ErrorCode, OPERATION, Result};
use crate::primitives::id::OrganizationId;
use crate::services::batcher::{Batcher, Pending};

const MAX_BATCH_SIZE: usize = 128;
/// A change that has waited this long fails, as it would after waiting for a connection.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(15);

struct Queued {
    agent: AgentHandle,
    change: Change,
    since: Instant,
}

static QUEUES: LazyLock<Batcher<OrganizationId, Queued, Result<Stored>>> =
    LazyLock::new(|| Batcher::new(MAX_BATCH_SIZE));

pub async fn commit(agent: &AgentHandle, change: Change) -> Result<Stored> {
    let queued = Queued { agent: agent.clone(), change, since: Instant::now() };
    let process = |batch| OPERATION.scope("run.store", process(batch));
    let result = QUEUES.submit(&agent.services().background, agent.organization_id(), queued, process);
    result.await.ok_or_else(|| Error::internal("a batch of runs panicked"))?
}

async fn process(batch: Vec<Pending<Queued, Result<Stored>>>) {
    let mut attempts = vec![batch];
    while let Some(mut batch) = attempts.pop() {
        for (_, reply) in batch.extract_if(.., |(queued, _)| queued.since.elapsed() > QUEUE_TIMEOUT) {
            let error = ErrorCode::Unavailable.with_message("The database is busy or unavailable. Try again shortly.");
            let _ = reply.send(Err(error.retry_after(1)));
        }
        if batch.is_empty() {
            continue;
        }
        match attempt(&Vec::from_iter(batch.iter().map(|(queued, _)| (&queued.agent, &queued.change)))).await {
            Ok(stored) => batch.into_iter().zip(stored).for_each(|((_, reply), stored)| _ = reply.send(Ok(stored))),
            // One change may be at fault, and must not fail the others.
            Err(Failure::RolledBack(_)) if batch.len() > 1 => {
                attempts.extend(batch.into_iter().rev().map(|one| vec![one]))
            }
            Err(Failure::RolledBack(error) | Failure::Final(error)) => {
                batch.into_iter().for_each(|(_, reply)| _ = reply.send(Err(error.clone())));
            }
        }
    }
}

enum Failure {
    RolledBack(Error),
    /// The transaction could not begin, or may have committed despite the error.
    Final(Error),
}

async fn attempt(changes: &[(&AgentHandle, &Change)]) -> Result<Vec<Stored>, Failure> {
    let mut batch = Batch::begin(changes).await.map_err(Failure::Final)?;
    let stored = batch.write().await.map_err(Failure::RolledBack)?;
    batch.commit(&stored).await.map_err(Failure::Final)?;
    Ok(stored)
}
