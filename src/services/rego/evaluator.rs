//! The parent's side: a child for each set of policies, started on first use and again after it dies.

use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::Mutex;

use super::{ARGUMENT, Source, Sources, Verdict};
use crate::primitives::id::OrganizationId;
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIME};

const CHILDREN: u64 = 64;
const IDLE_TIME: Duration = Duration::from_secs(60);
const REMEMBERED_VERDICTS: u64 = 20_000;
/// The child keeps its own time. This is for one that is too sick to.
const KILL_AFTER: Duration = POLICY_TIME.saturating_mul(5);
/// A policy that runs away is not run again for the same input at once, which would keep a core busy.
const FAILURE_PAUSE: Duration = Duration::from_secs(2);

fn out_of_bounds() -> String {
    let (seconds, mebibytes) = (POLICY_TIME.as_secs(), POLICY_MEMORY_BYTES >> 20);
    format!("A policy ran out of time or memory. The limits are {seconds} s and {mebibytes} MiB.")
}

pub struct Evaluators(moka::sync::Cache<(OrganizationId, [u8; 32]), Arc<Evaluator>>);

impl Evaluators {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().max_capacity(CHILDREN).time_to_idle(IDLE_TIME).build())
    }

    pub fn of(&self, organization_id: OrganizationId, sources: &Sources) -> Arc<Evaluator> {
        self.0.get_with((organization_id, sources.digest), || Arc::new(Evaluator::new(sources.list.clone())))
    }

    /// Ends the children that have been idle.
    pub fn stop_idle(&self) {
        self.0.run_pending_tasks();
    }
}

pub struct Evaluator {
    sources: Arc<[Source]>,
    child: Mutex<Option<Running>>,
    verdicts: moka::sync::Cache<String, (Verdict, Instant)>,
}

struct Running {
    _process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Evaluator {
    pub fn new(sources: Arc<[Source]>) -> Self {
        let verdicts = moka::sync::Cache::builder().max_capacity(REMEMBERED_VERDICTS).build();
        Self { sources, child: Mutex::new(None), verdicts }
    }

    /// Why the sources do not compile, if they do not.
    pub async fn check(&self) -> Result<(), String> {
        *self.child.lock().await = Some(Running::start(&self.sources).await?);
        Ok(())
    }

    /// As [`Evaluator::judge`], for an input that holds everything which the verdict depends on.
    pub async fn judge_remembering(&self, input: String) -> Verdict {
        let remembered = || {
            self.verdicts
                .get(&input)
                .filter(|(verdict, at)| verdict.is_ok() || at.elapsed() < FAILURE_PAUSE)
                .map(|(verdict, _)| verdict)
        };
        if let Some(verdict) = remembered() {
            return verdict;
        }
        let mut child = self.turn().await?;
        if let Some(verdict) = remembered() {
            return verdict;
        }
        let verdict = self.ask(&mut child, &input).await;
        self.verdicts.insert(input, (verdict.clone(), Instant::now()));
        verdict
    }

    pub async fn judge(&self, input: &str) -> Verdict {
        self.ask(&mut *self.turn().await?, input).await
    }

    async fn turn(&self) -> Result<tokio::sync::MutexGuard<'_, Option<Running>>, String> {
        tokio::time::timeout(KILL_AFTER, self.child.lock()).await.map_err(|_| out_of_bounds())
    }

    async fn ask(&self, slot: &mut Option<Running>, input: &str) -> Verdict {
        // Taken out meanwhile: if this call is dropped, the child dies with it, and no later call reads its answer.
        let mut running = match slot.take() {
            Some(running) => running,
            None => Running::start(&self.sources).await?,
        };
        let verdict = running.exchange(input).await.ok_or_else(out_of_bounds)?;
        *slot = Some(running);
        verdict
    }
}

impl Running {
    async fn start(sources: &[Source]) -> Result<Self, String> {
        let failed = |error| {
            tracing::error!(%error, "cannot start the policy evaluator");
            "The policies cannot be evaluated. The server's log has the cause.".to_owned()
        };
        // On Linux this name stays good even after an upgrade has replaced the file.
        let program = if cfg!(target_os = "linux") {
            "/proc/self/exe".into()
        } else {
            std::env::current_exe().map_err(failed)?
        };
        let mut command = Command::new(program);
        command
            .arg(ARGUMENT)
            .env_clear()
            // Or the allocator would map more at its start than the limit on memory allows, and then not feel it.
            .env("MIMALLOC_ARENA_EAGER_COMMIT", "0")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .kill_on_drop(true);
        // Out of reach of a Ctrl-C, since the server still needs it while it drains.
        #[cfg(unix)]
        command.process_group(0);
        let mut process = command.spawn().map_err(failed)?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).ok_or_else(out_of_bounds)?;
        let mut running = Self { _process: process, input, output: BufReader::new(output) };
        running.exchange(&serde_json::json!(sources).to_string()).await.ok_or_else(out_of_bounds)??;
        Ok(running)
    }

    /// `None` if the child has died or is stuck.
    async fn exchange(&mut self, line: &str) -> Option<Verdict> {
        let mut answer = String::new();
        let round_trip = async {
            self.input.write_all(format!("{line}\n").as_bytes()).await?;
            self.output.read_line(&mut answer).await
        };
        tokio::time::timeout(KILL_AFTER, round_trip).await.ok()?.ok()?;
        serde_json::from_str(&answer).ok()
    }
}
