//! The child process. It reads the policies from the first line of stdin. Each further line is an input, for which it
//! writes one verdict to stdout.

use std::io::{BufRead, Write};
use std::process::ExitCode;
use std::sync::mpsc;

use super::compile::Policy;
use super::{Source, Verdict};
use crate::primitives::limits::{POLICY_MEMORY_BYTES, POLICY_TIMEOUT};

/// The command-line argument that starts `keyward` as a policy process.
pub const ARGUMENT: &str = "--evaluate-policies";
const STACK_BYTES: usize = 16 << 20;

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
    let ((line_tx, line_rx), (verdict_tx, verdict_rx)) = (mpsc::channel::<String>(), mpsc::channel());
    let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        let mut policies = None;
        for line in line_rx {
            let _ = verdict_tx.send(respond(&mut policies, &line));
        }
    });
    // This thread enforces the timeout, so that a runaway policy is stopped even if the parent has died.
    for line in std::io::stdin().lock().lines().map_while(Result::ok).take_while(|_| worker.is_ok()) {
        let Some(verdict) = line_tx.send(line).ok().and_then(|()| verdict_rx.recv_timeout(POLICY_TIMEOUT).ok()) else {
            break;
        };
        // Most failed allocations abort the process. Exit on the others too, so that the parent reports the limit.
        let is_out_of_memory = verdict.as_ref().is_err_and(|failure| failure.contains("memory allocation failed"));
        if is_out_of_memory || writeln!(std::io::stdout(), "{}", serde_json::json!(verdict)).is_err() {
            break;
        }
    }
    ExitCode::SUCCESS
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
