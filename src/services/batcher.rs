//! Collects the requests that arrive while a batch is being processed, and processes them as the next batch.
//!
//! A request that finds no batch in progress starts at once, so batching adds no delay when there is little load.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// A request, and where to send its result.
pub type Pending<I, O> = (I, oneshot::Sender<O>);

type Queues<K, I, O> = Mutex<HashMap<K, VecDeque<Pending<I, O>>>>;

/// Has one queue for each key. A key has a queue only while a task processes its batches.
pub struct Batcher<K, I, O> {
    max_size: usize,
    queues: Arc<Queues<K, I, O>>,
}

impl<K: Copy + Eq + Hash + Send + 'static, I: Send + 'static, O: Send + 'static> Batcher<K, I, O> {
    pub fn new(max_size: usize) -> Self {
        Self { max_size, queues: Arc::default() }
    }

    /// Returns the request's result, or `None` if `process` sent none. All requests for a key must pass the same
    /// `process`, which runs on `runtime`.
    pub async fn submit<F: Future<Output = ()> + Send>(
        &self,
        runtime: &Handle,
        key: K,
        request: I,
        process: impl Fn(Vec<Pending<I, O>>) -> F + Send + 'static,
    ) -> Option<O> {
        let (reply, result) = oneshot::channel();
        match self.queues.lock().entry(key) {
            Entry::Occupied(mut queue) => queue.get_mut().push_back((request, reply)),
            Entry::Vacant(slot) => {
                slot.insert([(request, reply)].into());
                let (queues, max_size) = (self.queues.clone(), self.max_size);
                runtime.spawn(async move {
                    while let Some(batch) = next_batch(&queues, key, max_size) {
                        // A panic fails its own batch, and must not leave the queue without a task.
                        let _ = AssertUnwindSafe(process(batch)).catch_unwind().await;
                        // A batch may never wait for anything, and other keys' tasks need their turn.
                        tokio::task::yield_now().await;
                    }
                });
            }
        }
        result.await.ok()
    }

    /// Takes up to `count` waiting requests, so that they can join the batch in progress.
    pub fn take(&self, key: &K, count: usize) -> Vec<Pending<I, O>> {
        self.queues.lock().get_mut(key).map_or_else(Vec::new, |queue| queue.drain(..queue.len().min(count)).collect())
    }
}

/// Removes the queue if it is empty.
fn next_batch<K: Eq + Hash, I, O>(queues: &Queues<K, I, O>, key: K, max_size: usize) -> Option<Vec<Pending<I, O>>> {
    let mut queues = queues.lock();
    let queue = queues.get_mut(&key)?;
    if queue.is_empty() {
        queues.remove(&key);
        return None;
    }
    Some(queue.drain(..queue.len().min(max_size)).collect())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use futures::future::join_all;

    use super::*;

    async fn reply_with_size(batch: Vec<Pending<bool, usize>>) {
        assert!(batch.iter().all(|(should_panic, _)| !should_panic));
        let size = batch.len();
        batch.into_iter().for_each(|(_, reply)| _ = reply.send(size));
    }

    #[tokio::test]
    async fn waiting_requests_share_a_batch_up_to_its_size_and_only_within_one_key() {
        let (batcher, runtime) = (Batcher::new(3), Handle::current());
        let sizes = join_all([1, 1, 2, 1, 1].map(|key| batcher.submit(&runtime, key, false, reply_with_size))).await;
        assert_eq!(sizes, [3, 3, 1, 3, 1].map(Some));
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        assert!(batcher.queues.lock().is_empty());
    }

    #[tokio::test]
    async fn a_long_queue_does_not_keep_another_key_waiting() {
        static TURNS: AtomicUsize = AtomicUsize::new(0);
        let reply_with_turn = async |batch: Vec<Pending<(), usize>>| {
            batch.into_iter().for_each(|(_, reply)| _ = reply.send(TURNS.fetch_add(1, SeqCst)));
        };
        let (batcher, runtime) = (Batcher::new(1), Handle::current());
        let turns = join_all([1, 1, 1, 1, 2].map(|key| batcher.submit(&runtime, key, (), reply_with_turn))).await;
        assert_eq!(turns[4], Some(1));
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_batch() {
        let (batcher, runtime) = (Batcher::new(1), Handle::current());
        let results =
            join_all([true, false].map(|should_panic| batcher.submit(&runtime, (), should_panic, reply_with_size)))
                .await;
        assert_eq!(results, [None, Some(1)]);
    }
}
