//! The child process. It reads the policies from the first line of stdin. Each further line is an input, for which it
//! writes one verdict to stdout.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::compile::Policy;
use super::{Source, Verdict};
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIMEOUT};

/// The command-line argument that starts `keyward` as a policy process.
pub const ARGUMENT: &str = "--evaluate-policies";
const STACK_BYTES: usize = 16 << 20;
const INPUT_BUFFER_BYTES: usize = 64 << 10;
/// While more inputs wait, verdicts are collected for this long, because each write wakes the parent.
const FLUSH_INTERVAL: Duration = Duration::from_micros(250);

/// When the current line's evaluation began.
static STARTED: Mutex<Option<Instant>> = Mutex::new(None);

pub fn run_child() -> ExitCode {
    #[cfg(unix)]
    for (resource, bytes) in
        [(rustix::process::Resource::Data, POLICY_MEMORY_BYTES), (rustix::process::Resource::Core, 0)]
    {
        let _ = rustix::process::setrlimit(
            resource,
            rustix::process::Rlimit { current: Some(bytes), maximum: Some(bytes) },
        );
    }
    // The channel closes when the worker ends, or if it cannot start.
    let (alive, ended) = mpsc::channel::<()>();
    let _ = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        let _alive = alive;
        answer_lines()
    });
    // This thread enforces the timeout, so that a runaway policy is stopped even if the parent has died.
    let time_left = || POLICY_TIMEOUT.checked_sub(STARTED.lock().map_or(Duration::ZERO, |started| started.elapsed()));
    while time_left().is_some_and(|left| ended.recv_timeout(left) == Err(RecvTimeoutError::Timeout)) {}
    ExitCode::SUCCESS
}

fn answer_lines() -> std::io::Result<()> {
    let mut input = BufReader::with_capacity(INPUT_BUFFER_BYTES, std::io::stdin());
    let mut output = BufWriter::new(std::io::stdout());
    let (mut policies, mut line, mut unflushed_since) = (None, String::new(), None);
    while input.read_line(&mut line)? > 0 {
        let started = *STARTED.lock().insert(Instant::now());
        let verdict = respond(&mut policies, &line);
        *STARTED.lock() = None;
        // Most failed allocations abort the process. Exit on the others too, so that the parent reports the limit.
        if verdict.as_ref().is_err_and(|failure| failure.contains("memory allocation failed")) {
            break;
        }
        serde_json::to_writer(&mut output, &verdict)?;
        output.write_all(b"\n")?;
        if input.buffer().is_empty() || unflushed_since.get_or_insert(started).elapsed() > FLUSH_INTERVAL {
            output.flush()?;
            unflushed_since = None;
        }
        line.clear();
    }
    Ok(())
}

fn respond(policies: &mut Option<Vec<Policy>>, line: &str) -> Verdict {
    let Some(policies) = policies else {
        let sources: Vec<Source> = serde_json::from_str(line).map_err(|error| error.to_string())?;
        *policies = Some(sources.iter().map(Policy::compile).collect::<Result<_, _>>()?);
        return Ok(Vec::new());
    };
    let input = regorus::Value::from_json_str(line).map_err(|error| error.to_string())?;
    let denials: Result<Vec<_>, _> = policies.iter().map(|policy| policy.denials(input.clone())).collect();
    Ok(denials?.concat())
}
