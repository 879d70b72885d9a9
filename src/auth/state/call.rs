//! The state of one call, from authentication until its audit row is written.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use super::AuthState;
use super::rate_limit::RateLimitStatus;
use crate::auth::model::caller::Caller;
use crate::auth::model::policy_input::Resource;
use crate::auth::model::request::RequestInfo;
use crate::auth::model::requirement::OperationSpec;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AuditId, Id};
use crate::primitives::time::Time;
use crate::services::Services;
use crate::services::audit::{self, CommitState, Decision, Entry};
use crate::store::{Epoch, Transaction};

/// One call. If the caller is authenticated, the call produces exactly one audit row. The row is written with the first
/// change that the call commits, or else queued when the last clone is dropped.
#[derive(Clone)]
pub struct Call(Arc<Shared>);

struct Shared {
    state: Arc<AuthState>,
    identified: Option<(Arc<Caller>, Epoch)>,
    request_info: RequestInfo,
    record: Mutex<Option<Record>>,
    authorized: OnceLock<(OperationSpec, Resource)>,
}

struct Record {
    entry: Entry,
    permit: audit::Permit,
    started: Instant,
    commit_state: CommitState,
}

impl Record {
    fn note_latency(&mut self) {
        self.entry.latency_micros = self.started.elapsed().as_micros().try_into().unwrap_or(i64::MAX);
    }
}

impl Call {
    pub fn anonymous(state: &Arc<AuthState>, request_info: RequestInfo) -> Self {
        Self(Arc::new(Shared {
            state: state.clone(),
            identified: None,
            request_info,
            record: Mutex::new(None),
            authorized: OnceLock::new(),
        }))
    }

    pub(in crate::auth) async fn for_caller(
        state: &Arc<AuthState>,
        caller: Arc<Caller>,
        epoch: Epoch,
        request_info: RequestInfo,
    ) -> Result<Self> {
        let entry = Entry {
            id: AuditId::generate(),
            organization_id: caller.organization_id,
            actor: caller.actor,
            agent_id: caller.agent_id,
            action: "request",
            route: None,
            resource_id: None,
            decision: Decision::Allow,
            reason: None,
            ip: request_info.ip,
            transport: request_info.transport,
            latency_micros: 0,
            request_id: request_info.request_id,
            at: Time::now(),
            scopes_used: 0,
        };
        let started = Instant::now();
        let record =
            Record { entry, permit: state.audit.reserve().await?, started, commit_state: CommitState::Unwritten };
        let identified = Some((caller, epoch));
        Ok(Self(Arc::new(Shared {
            state: state.clone(),
            identified,
            request_info,
            record: Mutex::new(Some(record)),
            authorized: OnceLock::new(),
        })))
    }

    /// Starts an audited call for `caller`. A sign-in starts anonymous, and calls this once it finds the user.
    pub(in crate::auth) async fn attributed_to(&self, caller: Arc<Caller>, action: &'static str) -> Result<Self> {
        let call =
            Self::for_caller(self.state(), caller, self.state().store.epoch().await?, self.request_info()).await?;
        call.name(action, None);
        Ok(call)
    }

    pub fn caller(&self) -> Option<&Arc<Caller>> {
        self.0.identified.as_ref().map(|(caller, _)| caller)
    }

    pub fn request_info(&self) -> RequestInfo {
        self.0.request_info
    }

    pub fn services(&self) -> &Services {
        &self.0.state.services
    }

    pub(in crate::auth) fn state(&self) -> &Arc<AuthState> {
        &self.0.state
    }

    pub(in crate::auth) fn identified(&self) -> Option<(Arc<Caller>, Epoch)> {
        self.0.identified.clone()
    }

    pub(in crate::auth) fn note_authorization(&self, spec: OperationSpec, resource: Resource) {
        let _ = self.0.authorized.set((spec, resource));
    }

    pub(in crate::auth) fn authorization(&self) -> Option<&(OperationSpec, Resource)> {
        self.0.authorized.get()
    }

    /// Counts this call against its caller's rate limit.
    pub fn count(&self) -> Option<RateLimitStatus> {
        Some(self.0.state.rate_limiter.count(self.caller()?))
    }

    /// Like [`Call::count`], but fails if the limit is exceeded. For calls whose reply has no rate-limit headers.
    pub fn check_rate(&self) -> Result<()> {
        self.count().map_or(Ok(()), |rate_limit| rate_limit.check())
    }

    pub(in crate::auth) fn edit_entry(&self, edit: impl FnOnce(&mut Entry)) {
        if let Some(record) = self.0.record.lock().as_mut() {
            edit(&mut record.entry);
        }
    }

    pub fn name(&self, action: &'static str, route: Option<&'static str>) {
        self.edit_entry(|entry| (entry.action, entry.route) = (action, route));
    }

    pub fn deny(&self, error: &Error) {
        self.edit_entry(|entry| (entry.decision, entry.reason) = (Decision::Deny, Some(error.code)));
    }

    /// Records the error in the audit row. Only a 401, 402, 403 or 429 is recorded as a denial.
    pub fn fail(&self, error: &Error) {
        match error.code.is_denial() {
            true => self.deny(error),
            false => self.edit_entry(|entry| entry.reason = Some(error.code)),
        }
    }

    /// Commits a change. The call's audit row goes in the same transaction, unless an earlier commit included it.
    pub(in crate::auth) async fn commit(&self, mut transaction: Transaction) -> Result<()> {
        let is_unwritten = |record: &&mut Record| record.commit_state == CommitState::Unwritten;
        let entry = self.0.record.lock().as_mut().filter(is_unwritten).map(|record| {
            record.note_latency();
            record.entry.clone()
        });
        if let Some(entry) = entry {
            audit::insert(&self.0.state.store, &mut transaction, &[&entry]).await?;
        }
        let outcome = transaction.commit().await;
        self.services().changes.notify_one();
        if let Some(record) = self.0.record.lock().as_mut() {
            record.commit_state = match (record.commit_state, &outcome) {
                (CommitState::Unwritten, Ok(())) => CommitState::Committed,
                (CommitState::Unwritten | CommitState::Unknown, _) => CommitState::Unknown,
                (CommitState::NeedsUpdate | CommitState::Committed, _) => CommitState::NeedsUpdate,
            };
        }
        outcome
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let Some(mut record) = self.record.get_mut().take() else { return };
        if record.commit_state == CommitState::Committed && record.entry.reason.is_some() {
            record.commit_state = CommitState::NeedsUpdate;
        }
        // A committed row keeps its stored latency, so that the rollups match it.
        if record.commit_state != CommitState::Committed {
            record.note_latency();
        }
        let Entry { request_id, actor, action, decision, reason, latency_micros, .. } = &record.entry;
        tracing::debug!(%request_id, %actor, action, %decision, ?reason, latency_micros, "call");
        crate::services::metrics::count_call(&record.entry);
        record.permit.send(record.entry, record.commit_state);
    }
}
