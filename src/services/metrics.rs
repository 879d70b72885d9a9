//! Prometheus metrics. Their labels are our own words, never a caller's, so their number is bounded.

use std::time::Duration;

use metrics::{counter, histogram};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::string_enum::StringEnum;
use crate::services::audit::Entry;
use crate::services::jobs::{JobKind, Next};

const BUCKETS_SECONDS: [f64; 10] = [0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 2.0, 10.0, 30.0, 120.0];

/// Starts recording, and gives what renders the metrics. Until then, counting costs next to nothing.
pub fn start() -> anyhow::Result<impl Fn() -> String + Clone + Send + Sync> {
    let handle = PrometheusBuilder::new().set_buckets(&BUCKETS_SECONDS)?.install_recorder()?;
    let run_maintenance = handle.clone();
    // Samples pile up until they are folded into their buckets, whether or not anyone scrapes.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            run_maintenance.run_upkeep();
        }
    });
    Ok(move || handle.render())
}

pub fn count_call(entry: &Entry) {
    let (transport, outcome) = (entry.transport.as_str(), entry.reason.map_or("ok", StringEnum::as_str));
    counter!("keyward_calls_total", "action" => entry.action, "transport" => transport, "outcome" => outcome)
        .increment(1);
    histogram!("keyward_call_seconds", "action" => entry.action).record(entry.latency_micros as f64 / 1e6);
}

/// A request whose credential is unknown leaves no audit row, only this.
pub fn count_unauthenticated(error: &Error) {
    let name = if error.code == ErrorCode::Unauthorized {
        "keyward_unknown_credentials_total"
    } else {
        "keyward_database_unavailable_total"
    };
    counter!(name).increment(1);
}

pub fn count_job(kind: JobKind, outcome: &Result<Next>) {
    let outcome = match outcome {
        Ok(Next::Done) => "done",
        Ok(Next::Retry(_)) => "retry",
        Err(_) => "error",
    };
    counter!("keyward_jobs_total", "kind" => kind.as_str(), "outcome" => outcome).increment(1);
}
