//! Runs one set of policies in a child process, which starts on first use and restarts after it dies.

use std::collections::VecDeque;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::{ARGUMENT, Source, Verdict};
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIMEOUT};

/// When to kill a policy process that missed its own deadline.
pub(super) const KILL_AFTER: Duration = POLICY_TIMEOUT.saturating_mul(5);
const KEPT_BUFFER_BYTES: usize = 64 << 10;

pub(super) fn limit_exceeded() -> String {
    let (seconds, mebibytes) = (POLICY_TIMEOUT.as_secs(), POLICY_MEMORY_BYTES >> 20);
    format!("A policy ran out of time or memory. The limits are {seconds} s and {mebibytes} MiB.")
}

pub struct PolicyProcess {
    sources: Arc<[Source]>,
    child: Option<ChildProcess>,
}

pub(super) struct ChildProcess {
    _process: Child,
    input: ChildStdin,
    unsent: VecDeque<u8>,
    output: BufReader<ChildStdout>,
}

impl PolicyProcess {
    pub fn new(sources: Arc<[Source]>) -> Self {
        Self { sources, child: None }
    }

    /// Compiles the sources in a new child process, and returns the error if that fails.
    pub async fn check(&mut self) -> Result<(), String> {
        self.child = Some(ChildProcess::start(&self.sources).await?);
        Ok(())
    }

    pub async fn evaluate(&mut self, input: &str) -> Verdict {
        let mut child = self.take_child().await?;
        child.send(input);
        let verdict = child.receive().await?;
        self.put_back(child);
        verdict
    }

    /// Takes the running child, or starts one. Put it back once it has answered every input. Otherwise it is killed when
    /// dropped, so that a later call cannot read another call's verdict.
    pub(super) async fn take_child(&mut self) -> Result<ChildProcess, String> {
        match self.child.take() {
            Some(running) => Ok(running),
            None => ChildProcess::start(&self.sources).await,
        }
    }

    pub(super) fn put_back(&mut self, mut child: ChildProcess) {
        child.unsent.shrink_to(KEPT_BUFFER_BYTES);
        self.child = Some(child);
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
        let mut running = Self { _process: process, input, unsent: VecDeque::new(), output: BufReader::new(output) };
        running.send(&serde_json::json!(sources).to_string());
        running.receive().await?.map(|_| running)
    }

    /// Queues an input. [`Self::receive`] writes it.
    pub fn send(&mut self, input: &str) {
        self.unsent.extend(input.as_bytes());
        self.unsent.push_back(b'\n');
    }

    /// The verdict on the oldest unanswered input. Fails if the child has died or is stuck.
    pub async fn receive(&mut self) -> Result<Verdict, String> {
        let reply = tokio::time::timeout(KILL_AFTER, self.read_line()).await;
        reply.ok().and_then(|reply| serde_json::from_slice(&reply.ok()?).ok()).ok_or_else(limit_exceeded)
    }

    /// Writes and reads at once, because the child stops reading while its own output is unread.
    async fn read_line(&mut self) -> std::io::Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let has_unsent = !self.unsent.is_empty();
            tokio::select! {
                biased;
                written = self.input.write_buf(&mut self.unsent), if has_unsent => written.map(drop)?,
                read = self.output.read_until(b'\n', &mut line) => return read.map(|_| line),
            }
        }
    }
}
