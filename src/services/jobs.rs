//! The job queue. A job is a row, written in the same transaction as the change that needs it.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, Id, JobId, OrganizationId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::{Store, Tenant, Transaction};

/// How long a claim on a job lasts. A worker renews the lease while it works. If the worker dies, another can claim the
/// job once the lease expires.
pub const LEASE: Duration = Duration::from_secs(15);

const BACKOFF_SECONDS: [u64; 8] = [2, 10, 60, 5 * 60, 30 * 60, 2 * 3600, 6 * 3600, 12 * 3600];

string_enum! {
    pub enum JobKind {
        /// A mission, or a run that replies to an inbound message.
        Run = "run",
        SendMessage = "send_message",
        SendDraft = "send_draft",
        Deliver = "deliver",
        MailCode = "mail_code",
    }
}

#[derive(sqlx::FromRow)]
pub struct Job {
    id: JobId,
    pub organization_id: OrganizationId,
    pub agent_id: Option<AgentId>,
    pub kind: JobKind,
    pub subject_id: String,
    /// The number of attempts, including the current one. Also a fencing token: a worker cannot postpone a job that
    /// another worker has claimed since.
    pub attempts: i64,
}

/// What a handler wants done with its job.
pub enum Next {
    Done,
    /// Retry after the backoff, or after the given delay if that is longer.
    Retry(Option<Duration>),
}

pub struct NewJob {
    kind: JobKind,
    subject_id: String,
    run_at: Time,
}

impl NewJob {
    pub fn now(kind: JobKind, subject: impl Display) -> Self {
        Self::at(Time::now(), kind, subject)
    }

    pub fn at(run_at: Time, kind: JobKind, subject: impl Display) -> Self {
        Self { kind, subject_id: subject.to_string(), run_at }
    }

    pub async fn enqueue(
        self,
        tenant: Tenant<'_>,
        transaction: &mut Transaction,
        agent_id: Option<AgentId>,
    ) -> Result<()> {
        tenant
            .sql("INSERT INTO jobs (organization_id, id, agent_id, kind, subject_id, run_at) VALUES ($1, $2, $3, $4, $5, $6)")
            .bind(JobId::generate())
            .bind(agent_id)
            .bind(self.kind)
            .bind(self.subject_id)
            .bind(self.run_at)
            .execute(transaction)
            .await?;
        Ok(())
    }
}

/// Claims and leases up to `limit` due jobs of one kind, except those of the agents in `skipped`.
pub async fn claim(store: &Store, kind: JobKind, limit: usize, skipped: &BTreeSet<AgentId>) -> Result<Vec<Job>> {
    let now = Time::now();
    let due = || {
        store
            .sql("SELECT id FROM jobs WHERE kind = $1 AND run_at <= $2 AND (agent_id IN ")
            .bind(kind)
            .bind(now)
            .push_list(skipped.iter().copied())
            .push(") IS NOT TRUE ORDER BY run_at LIMIT ")
            .push_value(limit as i64)
    };
    // Check with a plain read first, so that an idle worker takes no write lock.
    let ids: Vec<(JobId,)> = due().all().await?;
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let mut transaction = store.begin().await?;
    let mut jobs = Vec::new();
    for (id,) in due().for_update_skip_locked(&mut transaction).all::<(JobId,)>().await? {
        let query = store
            .sql("UPDATE jobs SET run_at = $2, is_leased = TRUE, attempts = attempts + 1 WHERE id = $1 RETURNING *");
        jobs.extend(query.bind(id).bind(Time::now() + LEASE).within(&mut transaction).optional::<Job>().await?);
    }
    transaction.commit().await?;
    Ok(jobs)
}

/// Extends the leases of jobs that are still being worked on, in one transaction.
pub async fn renew(store: &Store, mut jobs: Vec<Arc<Job>>) -> Result<()> {
    // `finish` locks rows in the same order, so the two cannot deadlock.
    jobs.sort_by_key(|job| job.id);
    let mut transaction = store.begin().await?;
    for job in jobs {
        job.postpone(store, &mut transaction, LEASE, true).await?;
    }
    transaction.commit().await
}

pub async fn finish(store: &Store, mut ended: Vec<(Arc<Job>, Next)>) -> Result<()> {
    ended.sort_by_key(|(job, _)| job.id);
    let mut transaction = store.begin().await?;
    for (job, next) in ended {
        match next {
            Next::Retry(requested) => job.postpone(store, &mut transaction, job.backoff(requested), false).await?,
            Next::Done => {
                store.sql("DELETE FROM jobs WHERE id = $1").bind(job.id).execute(&mut transaction).await?;
            }
        }
    }
    transaction.commit().await
}

impl Job {
    pub fn subject<T: FromStr<Err: Display>>(&self) -> Result<T> {
        self.subject_id.parse().map_err(Error::internal)
    }

    fn max_attempts(&self) -> i64 {
        match self.kind {
            // Give up on a run early, because a reply that is hours late is worse than a visible failure.
            JobKind::Run => 4,
            _ => BACKOFF_SECONDS.len() as i64 + 1,
        }
    }

    /// False on the last attempt, when the handler must record a failure as final.
    pub fn may_be_retried(&self) -> bool {
        self.attempts < self.max_attempts()
    }

    /// True if the last allowed attempt never finished. The handler must then give up without trying again.
    pub fn is_exhausted(&self) -> bool {
        self.attempts > self.max_attempts()
    }

    fn backoff(&self, requested: Option<Duration>) -> Duration {
        let longest = Duration::from_secs(BACKOFF_SECONDS[BACKOFF_SECONDS.len() - 1]);
        let backoff =
            BACKOFF_SECONDS.get(self.attempts as usize - 1).map_or(longest, |seconds| Duration::from_secs(*seconds));
        // Add jitter, so that jobs that failed together do not all retry together.
        backoff.max(requested.unwrap_or_default().min(longest)).mul_f64(rand::random_range(1.0..1.2))
    }

    async fn postpone(
        &self,
        store: &Store,
        transaction: &mut Transaction,
        pause: Duration,
        is_leased: bool,
    ) -> Result<()> {
        // `AND is_leased` keeps a late renewal from overwriting a back-off.
        let query =
            store.sql("UPDATE jobs SET run_at = $3, is_leased = $4 WHERE id = $1 AND attempts = $2 AND is_leased");
        query.bind(self.id).bind(self.attempts).bind(Time::now() + pause).bind(is_leased).execute(transaction).await?;
        Ok(())
    }
}
