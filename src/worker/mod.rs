//! The worker on each node: it claims due jobs, keeps their leases alive, and records how they went.

mod maintenance;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use maintenance::run_maintenance;

use crate::auth::{self, AuthState};
use crate::catalog::AGENT_TOOLS;
use crate::features::{messages, runs, signups, webhooks};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::{BACKGROUND_RUNS, MAX_BACKGROUND_RUNS};
use crate::primitives::string_enum::StringEnum;
use crate::services::jobs::{self, Job, JobKind, LEASE, Next};
use crate::store::Store;

/// How soon jobs from other processes, and retries, are noticed. This node's own are noticed at once.
const POLL_PAUSE: Duration = Duration::from_millis(500);

/// Each kind has its own share, so that slow models do not hold up mail.
fn most_at_once(kind: JobKind) -> usize {
    match kind {
        JobKind::Run => BACKGROUND_RUNS,
        JobKind::Deliver => 64,
        JobKind::SendMessage | JobKind::SendDraft | JobKind::MailCode => 16,
    }
}

async fn claim(store: &Store, kind: JobKind, held: Vec<&Arc<Job>>) -> Result<Vec<Job>> {
    match most_at_once(kind).saturating_sub(held.len()) {
        0 if kind == JobKind::Run && held.len() < MAX_BACKGROUND_RUNS => {
            jobs::claim(store, kind, 1, &held.iter().filter_map(|job| job.agent_id).collect()).await
        }
        room => jobs::claim(store, kind, room, &BTreeSet::new()).await,
    }
}

/// Works until `stop` is cancelled, and then finishes the jobs that it holds.
pub async fn run(store: Store, auth_state: Arc<AuthState>, stop: CancellationToken) {
    let mut tasks = JoinSet::new();
    let mut held: HashMap<tokio::task::Id, Arc<Job>> = HashMap::new();
    let mut renewals = tokio::time::interval(LEASE / 3);
    while !(stop.is_cancelled() && held.is_empty()) {
        for kind in JobKind::ALL.iter().copied().filter(|_| !stop.is_cancelled()) {
            let of_kind = held.values().filter(|job| job.kind == kind).collect();
            for job in claim(&store, kind, of_kind).await.unwrap_or_default().into_iter().map(Arc::new) {
                let (auth_state, claimed) = (auth_state.clone(), job.clone());
                held.insert(tasks.spawn(async move { work(&auth_state, &claimed).await }).id(), job);
            }
        }
        tokio::select! {
            Some(first) = tasks.join_next_with_id() => {
                // Concluded here, between renewals, so that no late renewal overwrites a back-off.
                let mut ended = Vec::new();
                for outcome in std::iter::once(first).chain(std::iter::from_fn(|| tasks.try_join_next_with_id())) {
                    let (id, next) = outcome.unwrap_or_else(|panic| (panic.id(), Next::Retry(None)));
                    ended.extend(held.remove(&id).map(|job| (job, next)));
                }
                // If this fails, the leases run out, and each handler finds its work done.
                let _ = jobs::conclude(&store, &ended).await;
            }
            _ = renewals.tick(), if !held.is_empty() => drop(jobs::renew(&store, held.values()).await),
            () = auth_state.services.changes.notified() => {}
            () = tokio::time::sleep(POLL_PAUSE) => {}
            () = stop.cancelled(), if held.is_empty() => {}
        }
    }
}

async fn work(auth_state: &Arc<AuthState>, job: &Job) -> Next {
    let outcome = match job.kind {
        JobKind::Run => runs::carry_out_queued(auth_state, job, AGENT_TOOLS.tools()).await,
        JobKind::SendMessage => messages::dispatch(auth_state, job).await,
        JobKind::SendDraft => messages::send_due_draft(auth_state, job).await,
        JobKind::Deliver => webhooks::deliver(auth_state, job).await,
        JobKind::MailCode => signups::mail_code(auth_state, job).await,
    };
    crate::services::metrics::count_job(job.kind, &outcome);
    let outcome = match outcome {
        Err(Error { code: ErrorCode::NotFound, .. }) => release(auth_state, job).await,
        other => other,
    };
    // Handlers record providers' failures themselves. What is left is ours, such as the database being away.
    outcome.unwrap_or_else(|error| {
        tracing::warn!(kind = %job.kind, subject = job.subject_id, %error, "a job failed, and will be tried again");
        Next::Retry(None)
    })
}

/// The job's subject has been deleted. If it was never tried, its credits go back.
async fn release(auth_state: &Arc<AuthState>, job: &Job) -> Result<Next> {
    let account = auth::system_handle(auth_state, job.organization_id, "job.release").await?;
    if let Some(agent_id) = job.agent_id {
        let mut transaction = account.begin().await?;
        account.credits_of(agent_id).settle_all(&mut transaction, &job.subject_id, job.attempts > 1).await?;
        account.commit(transaction, &job.subject_id).await?;
    }
    Ok(Next::Done)
}
