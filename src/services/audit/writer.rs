//! Writing audit rows in batches, off the request path.

use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::entry::{Entry, amend, insert, is_stored, replace};
use super::{in_statements, rollup};
use crate::primitives::error::{ErrorCode, Result};
use crate::store::Store;

const CAPACITY: usize = 32_768;
const MIN_FLUSH_INTERVAL: Duration = Duration::from_millis(100);
const WRITTEN_WITHIN: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(15);

/// How much of a call's row the database has already.
#[derive(Clone, Copy, PartialEq)]
pub enum CommitState {
    Unwritten,
    /// Its commit failed, or only the answer to that was lost.
    Unknown,
    /// It was committed with a change, and the call went on after that, as a run does.
    NeedsUpdate,
    Committed,
}

struct Queued {
    entry: Entry,
    commit_state: CommitState,
}

pub struct Queue(mpsc::Sender<Queued>);

/// Room for one row, taken before a call starts. So overload slows calls down and drops no row.
pub struct Permit(mpsc::OwnedPermit<Queued>);

pub struct Writer {
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Queue {
    pub fn start(store: Store) -> (Self, Writer) {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        let stop = CancellationToken::new();
        let task = tokio::spawn(write_until_stopped(store, receiver, stop.clone()));
        (Self(sender), Writer { stop, task })
    }

    pub async fn reserve(&self) -> Result<Permit> {
        match tokio::time::timeout(ACQUIRE_TIMEOUT, self.0.clone().reserve_owned()).await {
            Ok(Ok(permit)) => Ok(Permit(permit)),
            _ => Err(ErrorCode::Unavailable
                .with_message("The audit trail cannot be written, so no call is taken. Try again shortly.")
                .retry_after(1)),
        }
    }
}

impl Permit {
    pub fn fill(self, entry: Entry, commit_state: CommitState) {
        self.0.send(Queued { entry, commit_state });
    }
}

impl Writer {
    /// Writes what is queued, waiting for calls that are still open.
    pub async fn flush_and_stop(self) -> anyhow::Result<()> {
        self.stop.cancel();
        let ended = tokio::time::timeout(ACQUIRE_TIMEOUT, self.task).await;
        Ok(ended.context("stopping with audit rows unwritten: the database did not take them")??)
    }
}

async fn write_until_stopped(store: Store, mut receiver: mpsc::Receiver<Queued>, stop: CancellationToken) {
    let mut batch = Vec::new();
    loop {
        if stop.is_cancelled() {
            receiver.close();
        }
        tokio::select! {
            received = receiver.recv_many(&mut batch, CAPACITY) => if received == 0 { return },
            () = stop.cancelled(), if !receiver.is_closed() => continue,
        }
        let (started, mut is_retry) = (Instant::now(), false);
        while write(&store, &batch, is_retry).await.is_err() {
            is_retry = true;
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        batch.clear();
        stop.run_until_cancelled(tokio::time::sleep(rest_after(started.elapsed()))).await;
    }
}

/// Lets rows gather, since most of a batch's cost is per key and not per row. A row that just missed one write
/// waits for that write, the rest and the next write.
fn rest_after(writing: Duration) -> Duration {
    (4 * writing).max(MIN_FLUSH_INTERVAL).min(WRITTEN_WITHIN.saturating_sub(2 * writing))
}

async fn write(store: &Store, batch: &[Queued], is_retry: bool) -> Result<()> {
    // The last try may have been committed although it seemed to fail. Then all of it is there.
    if let Some(witness) = batch.iter().find(|queued| is_retry && queued.commit_state == CommitState::Unwritten)
        && is_stored(store, &witness.entry).await?
    {
        return Ok(());
    }
    let mut transaction = store.begin().await?;
    for queued in batch.iter().filter(|queued| queued.commit_state == CommitState::Unknown) {
        replace(store, &mut transaction, &queued.entry).await?;
    }
    let mut unstored: Vec<&Entry> = batch
        .iter()
        .filter(|queued| queued.commit_state == CommitState::Unwritten)
        .map(|queued| &queued.entry)
        .collect();
    // So each page of the indexes by key and by agent is visited once.
    unstored.sort_by_key(|entry| (entry.agent_id, entry.actor.key_id()));
    for entries in in_statements(&unstored) {
        insert(store, &mut transaction, entries).await?;
    }
    for queued in batch.iter().filter(|queued| queued.commit_state == CommitState::NeedsUpdate) {
        amend(store, &mut transaction, &queued.entry).await?;
    }
    rollup::count(store, &mut transaction, batch.iter().map(|queued| &queued.entry)).await?;
    transaction.commit().await
}
