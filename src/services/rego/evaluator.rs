//! Evaluates an organization's policies for concurrent calls: from a cache of verdicts, or else in batches.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::process::{KILL_AFTER, PolicyProcess, limit_exceeded};
use super::{Sources, Verdict};
use crate::primitives::id::OrganizationId;
use crate::services::batcher::{Batcher, Pending};

const MAX_CHILDREN: u64 = 64;
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_CACHED_VERDICTS: u64 = 20_000;
const MAX_BATCH_SIZE: usize = 64;
/// Inputs that have been sent cannot be taken back, so a slow batch is ended by killing the process.
const BATCH_TIMEOUT: Duration = Duration::from_millis(320);
/// For this long, new inputs join the running batch, so that the process does not idle between batches.
const JOIN_WINDOW: Duration = Duration::from_millis(20);
/// Policies that are slower than this get one input at a time.
const FAST_VERDICT: Duration = Duration::from_millis(5);
/// How long a failure stays cached. Rerunning a runaway policy at once for the same input would keep a core busy.
const FAILURE_TTL: Duration = Duration::from_secs(2);

pub struct Evaluators {
    running: moka::sync::Cache<(OrganizationId, [u8; 32]), Arc<Evaluator>>,
    runtime: Handle,
}

impl Evaluators {
    /// `runtime` talks to the processes. It should serve no connections, or a process would idle while replies are sent.
    pub fn new(runtime: Handle) -> Self {
        let running = moka::sync::Cache::builder().max_capacity(MAX_CHILDREN).time_to_idle(IDLE_TIMEOUT).build();
        Self { running, runtime }
    }

    pub fn of(&self, organization_id: OrganizationId, sources: &Sources) -> Arc<Evaluator> {
        self.running.get_with((organization_id, sources.digest), || {
            Arc::new(Evaluator {
                process: Mutex::new(PolicyProcess::new(sources.list.clone())),
                runtime: self.runtime.clone(),
                is_fast: AtomicBool::new(false),
                queue: Batcher::new(MAX_BATCH_SIZE),
                verdicts: moka::sync::Cache::new(MAX_CACHED_VERDICTS),
            })
        })
    }

    /// Evicts idle evaluators from the cache, which kills their processes.
    pub fn stop_idle(&self) {
        self.running.run_pending_tasks();
    }
}

pub struct Evaluator {
    process: Mutex<PolicyProcess>,
    runtime: Handle,
    is_fast: AtomicBool,
    queue: Batcher<(), Input, Verdict>,
    verdicts: moka::sync::Cache<String, (Verdict, Instant)>,
}

struct Input {
    json: String,
    is_cacheable: bool,
}

impl Evaluator {
    pub async fn evaluate(self: Arc<Self>, json: String) -> Verdict {
        self.submit(Input { json, is_cacheable: false }).await
    }

    /// Like [`Evaluator::evaluate`], but caches the verdict. The verdict must depend only on `json`.
    pub async fn evaluate_cached(self: Arc<Self>, json: String) -> Verdict {
        let input = Input { json, is_cacheable: true };
        match self.cached(&input) {
            Some(verdict) => verdict,
            None => self.submit(input).await,
        }
    }

    fn cached(&self, input: &Input) -> Option<Verdict> {
        let (verdict, at) = input.is_cacheable.then(|| self.verdicts.get(&input.json))??;
        (verdict.is_ok() || at.elapsed() < FAILURE_TTL).then_some(verdict)
    }

    async fn submit(self: Arc<Self>, input: Input) -> Verdict {
        let evaluator = self.clone();
        let verdict = self.queue.submit(&self.runtime, (), input, move |batch| evaluator.clone().evaluate_batch(batch));
        tokio::time::timeout(KILL_AFTER, verdict).await.ok().flatten().unwrap_or_else(|| Err(limit_exceeded()))
    }

    async fn evaluate_batch(self: Arc<Self>, batch: Vec<Pending<Input, Verdict>>) {
        let mut process = self.process.lock().await;
        let mut waiting = self.still_waiting(batch);
        if waiting.len() > 1 && self.is_fast.load(Relaxed) {
            let _ = tokio::time::timeout(BATCH_TIMEOUT, self.evaluate_together(&mut process, &mut waiting)).await;
        }
        // If the process died, any of the unanswered inputs may be the cause. Only that one must be denied.
        for pending in waiting {
            for pending in self.still_waiting([pending]) {
                let started = Instant::now();
                let verdict = process.evaluate(&pending.0.json).await;
                self.is_fast.store(started.elapsed() < FAST_VERDICT, Relaxed);
                self.reply(pending, verdict);
            }
        }
    }

    /// Sends inputs without waiting for the earlier ones' verdicts. After a failure, `waiting` has the unanswered ones.
    async fn evaluate_together(
        &self,
        process: &mut PolicyProcess,
        waiting: &mut VecDeque<Pending<Input, Verdict>>,
    ) -> Result<(), String> {
        let (mut child, started) = (process.take_child().await?, Instant::now());
        waiting.iter().for_each(|(input, _)| child.send(&input.json));
        while !waiting.is_empty() {
            let verdict = child.receive().await?;
            if let Some(oldest) = waiting.pop_front() {
                self.reply(oldest, verdict);
            }
            if started.elapsed() < JOIN_WINDOW {
                let arrived = self.still_waiting(self.queue.take(&(), MAX_BATCH_SIZE - waiting.len()));
                waiting.extend(arrived.into_iter().inspect(|(input, _)| child.send(&input.json)));
            }
        }
        process.put_back(child);
        Ok(())
    }

    /// Answers the inputs whose verdict has been cached meanwhile, and drops those whose call has ended.
    fn still_waiting(
        &self,
        batch: impl IntoIterator<Item = Pending<Input, Verdict>>,
    ) -> VecDeque<Pending<Input, Verdict>> {
        let mut waiting = VecDeque::new();
        for (input, reply) in batch.into_iter().filter(|(_, reply)| !reply.is_closed()) {
            match self.cached(&input) {
                Some(verdict) => _ = reply.send(verdict),
                None => waiting.push_back((input, reply)),
            }
        }
        waiting
    }

    fn reply(&self, (input, reply): Pending<Input, Verdict>, verdict: Verdict) {
        if input.is_cacheable {
            self.verdicts.insert(input.json, (verdict.clone(), Instant::now()));
        }
        let _ = reply.send(verdict);
    }
}
