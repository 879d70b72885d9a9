//! Manages the policy processes. Each set of policies has one child process, which starts on first use and restarts
//! after it dies.

use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::Mutex;

use super::{ARGUMENT, Source, Sources, Verdict};
use crate::primitives::id::OrganizationId;
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIMEOUT};

const MAX_CHILDREN: u64 = 64;
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_CACHED_VERDICTS: u64 = 20_000;
/// When to kill a policy process that missed its own deadline.
const KILL_AFTER: Duration = POLICY_TIMEOUT.saturating_mul(5);
/// How long a failure stays cached. Rerunning a runaway policy at once for the same input would keep a core busy.
const FAILURE_TTL: Duration = Duration::from_secs(2);

fn limit_exceeded() -> String {
    let (seconds, mebibytes) = (POLICY_TIMEOUT.as_secs(), POLICY_MEMORY_BYTES >> 20);
    format!("A policy ran out of time or memory. The limits are {seconds} s and {mebibytes} MiB.")
}

pub struct Evaluators(moka::sync::Cache<(OrganizationId, [u8; 32]), Arc<Evaluator>>);

impl Evaluators {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().max_capacity(MAX_CHILDREN).time_to_idle(IDLE_TIMEOUT).build())
    }

    pub fn of(&self, organization_id: OrganizationId, sources: &Sources) -> Arc<Evaluator> {
        self.0.get_with((organization_id, sources.digest), || Arc::new(Evaluator::new(sources.list.clone())))
    }

    /// Evicts idle evaluators from the cache, which kills their processes.
    pub fn stop_idle(&self) {
        self.0.run_pending_tasks();
    }
}

pub struct Evaluator {
    sources: Arc<[Source]>,
    child: Mutex<Option<ChildProcess>>,
    verdicts: moka::sync::Cache<String, (Verdict, Instant)>,
}

struct ChildProcess {
    _process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Evaluator {
    pub fn new(sources: Arc<[Source]>) -> Self {
        let verdicts = moka::sync::Cache::builder().max_capacity(MAX_CACHED_VERDICTS).build();
        Self { sources, child: Mutex::new(None), verdicts }
    }

    /// Compiles the sources in a new child process, and returns the error if that fails.
    pub async fn check(&self) -> Result<(), String> {
        *self.child.lock().await = Some(ChildProcess::start(&self.sources).await?);
        Ok(())
    }

    /// Like [`Evaluator::evaluate`], but caches the verdict. The verdict must depend only on `input`.
    pub async fn evaluate_cached(&self, input: String) -> Verdict {
        let cached = || {
            self.verdicts
                .get(&input)
                .filter(|(verdict, at)| verdict.is_ok() || at.elapsed() < FAILURE_TTL)
                .map(|(verdict, _)| verdict)
        };
        if let Some(verdict) = cached() {
            return verdict;
        }
        let mut child = self.lock_child().await?;
        if let Some(verdict) = cached() {
            return verdict;
        }
        let verdict = self.evaluate_in(&mut child, &input).await;
        self.verdicts.insert(input, (verdict.clone(), Instant::now()));
        verdict
    }

    pub async fn evaluate(&self, input: &str) -> Verdict {
        self.evaluate_in(&mut *self.lock_child().await?, input).await
    }

    async fn lock_child(&self) -> Result<tokio::sync::MutexGuard<'_, Option<ChildProcess>>, String> {
        tokio::time::timeout(KILL_AFTER, self.child.lock()).await.map_err(|_| limit_exceeded())
    }

    async fn evaluate_in(&self, slot: &mut Option<ChildProcess>, input: &str) -> Verdict {
        // Take the child out of its slot during the exchange. If this future is dropped, the child is killed, so a
        // later call cannot read this call's verdict.
        let mut running = match slot.take() {
            Some(running) => running,
            None => ChildProcess::start(&self.sources).await?,
        };
        let verdict = running.exchange(input).await.ok_or_else(limit_exceeded)?;
        *slot = Some(running);
        verdict
    }
}

impl ChildProcess {
    async fn start(sources: &[Source]) -> Result<Self, String> {
        let failed = |error| {
            tracing::error!(%error, "cannot start the policy evaluator");
            "The policies cannot be evaluated. The server's log has the cause.".to_owned()
        };
        // On Linux, this path still works after an upgrade has replaced the executable.
        let program = if cfg!(target_os = "linux") {
            "/proc/self/exe".into()
        } else {
            std::env::current_exe().map_err(failed)?
        };
        let mut command = Command::new(program);
        command
            .arg(ARGUMENT)
            .env_clear()
            // Otherwise mimalloc maps more memory at startup than the limit allows, and allocations from that memory
            // escape the limit.
            .env("MIMALLOC_ARENA_EAGER_COMMIT", "0")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .kill_on_drop(true);
        // Use a separate process group, so that Ctrl-C does not kill the child. The server needs it during shutdown.
        #[cfg(unix)]
        command.process_group(0);
        let mut process = command.spawn().map_err(failed)?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).ok_or_else(limit_exceeded)?;
        let mut running = Self { _process: process, input, output: BufReader::new(output) };
        running.exchange(&serde_json::json!(sources).to_string()).await.ok_or_else(limit_exceeded)??;
        Ok(running)
    }

    /// `None` if the child has died or is stuck.
    async fn exchange(&mut self, line: &str) -> Option<Verdict> {
        let mut reply = String::new();
        let round_trip = async {
            self.input.write_all(format!("{line}\n").as_bytes()).await?;
            self.output.read_line(&mut reply).await
        };
        tokio::time::timeout(KILL_AFTER, round_trip).await.ok()?.ok()?;
        serde_json::from_str(&reply).ok()
    }
}
