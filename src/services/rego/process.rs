//! Runs one set of policies in a child process, which starts on first use and restarts after it dies.

use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::{ARGUMENT, Source, Verdict};
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIMEOUT};

/// When to kill a policy process that missed its own deadline.
pub(super) const KILL_AFTER: Duration = POLICY_TIMEOUT.saturating_mul(5);

pub(super) fn limit_exceeded() -> String {
    let (seconds, mebibytes) = (POLICY_TIMEOUT.as_secs(), POLICY_MEMORY_BYTES >> 20);
    format!("A policy ran out of time or memory. The limits are {seconds} s and {mebibytes} MiB.")
}

pub struct PolicyProcess {
    sources: Arc<[Source]>,
    child: Option<ChildProcess>,
}

struct ChildProcess {
    _process: Child,
    input: ChildStdin,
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
        let mut verdict = Err(limit_exceeded());
        self.evaluate_all(format!("{input}\n"), 1, |answer| verdict = answer).await?;
        verdict
    }

    /// Sends `count` inputs, one on each of the `lines`, and passes on their verdicts in order. Fails if the process
    /// cannot start, or dies before the last verdict.
    pub(super) async fn evaluate_all(
        &mut self,
        lines: String,
        count: usize,
        on_verdict: impl FnMut(Verdict),
    ) -> Result<(), String> {
        // Take the child out of its slot during the exchange. If this future is dropped, the child is killed, so a
        // later call cannot read this call's verdict.
        let mut running = match self.child.take() {
            Some(running) => running,
            None => ChildProcess::start(&self.sources).await?,
        };
        running.exchange(&lines, count, on_verdict).await.ok_or_else(limit_exceeded)?;
        self.child = Some(running);
        Ok(())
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
        let (line, mut compiled) = (format!("{}\n", serde_json::json!(sources)), Ok(Vec::new()));
        running.exchange(&line, 1, |verdict| compiled = verdict).await.ok_or_else(limit_exceeded)?;
        compiled.map(|_| running)
    }

    /// `None` if the child has died or is stuck.
    async fn exchange(&mut self, lines: &str, count: usize, mut on_verdict: impl FnMut(Verdict)) -> Option<()> {
        let read = async {
            let mut reply = String::new();
            for _ in 0..count {
                reply.clear();
                tokio::time::timeout(KILL_AFTER, self.output.read_line(&mut reply)).await??;
                on_verdict(serde_json::from_str(&reply)?);
            }
            Ok(())
        };
        // Both at once, because the child stops reading while its own output is unread.
        tokio::try_join!(self.input.write_all(lines.as_bytes()), read).ok().map(drop)
    }
}
