//! One call, from identification to its audit row.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use super::Gate;
use super::rate_limit::Allowance;
use crate::auth::model::caller::Caller;
use crate::auth::model::policy_input::Resource;
use crate::auth::model::request::Origin;
use crate::auth::model::requirement::Rule;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AuditId, Id};
use crate::primitives::time::Time;
use crate::services::Services;
use crate::services::audit::{self, Decision, Entry, Written};
use crate::store::{Epoch, Transaction};

/// A call by a known caller leaves exactly one audit row, when its last clone is dropped.
#[derive(Clone)]
pub struct Call(Arc<Shared>);

struct Shared {
    gate: Arc<Gate>,
    identified: Option<(Arc<Caller>, Epoch)>,
    origin: Origin,
    record: Mutex<Option<Record>>,
    admitted: OnceLock<(Rule, Resource)>,
}

struct Record {
    entry: Entry,
    place: audit::Place,
    started: Instant,
    written: Written,
}

impl Record {
    fn note_latency(&mut self) {
        self.entry.latency_micros = self.started.elapsed().as_micros().try_into().unwrap_or(i64::MAX);
    }
}

impl Call {
    pub fn anonymous(gate: &Arc<Gate>, origin: Origin) -> Self {
        Self(Arc::new(Shared {
            gate: gate.clone(),
            identified: None,
            origin,
            record: Mutex::new(None),
            admitted: OnceLock::new(),
        }))
    }

    pub(in crate::auth) async fn by(
        gate: &Arc<Gate>,
        caller: Arc<Caller>,
        epoch: Epoch,
        origin: Origin,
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
            ip: origin.ip,
            transport: origin.transport,
            latency_micros: 0,
            request_id: origin.request_id,
            at: Time::now(),
            scopes_used: 0,
        };
        let started = Instant::now();
        let record = Record { entry, place: gate.audit.reserve().await?, started, written: Written::Nothing };
        let identified = Some((caller, epoch));
        Ok(Self(Arc::new(Shared {
            gate: gate.clone(),
            identified,
            origin,
            record: Mutex::new(Some(record)),
            admitted: OnceLock::new(),
        })))
    }

    /// The audit row of a sign-in, whose caller is known only once the email is.
    pub(in crate::auth) async fn attributed_to(&self, caller: Arc<Caller>, action: &'static str) -> Result<Self> {
        let call = Self::by(self.gate(), caller, self.gate().store.epoch().await?, self.origin()).await?;
        call.name(action, None);
        Ok(call)
    }

    pub fn caller(&self) -> Option<&Arc<Caller>> {
        self.0.identified.as_ref().map(|(caller, _)| caller)
    }

    pub fn origin(&self) -> Origin {
        self.0.origin
    }

    pub fn services(&self) -> &Services {
        &self.0.gate.services
    }

    pub(in crate::auth) fn gate(&self) -> &Arc<Gate> {
        &self.0.gate
    }

    pub(in crate::auth) fn identified(&self) -> Option<(Arc<Caller>, Epoch)> {
        self.0.identified.clone()
    }

    pub(in crate::auth) fn note_admission(&self, rule: Rule, resource: Resource) {
        let _ = self.0.admitted.set((rule, resource));
    }

    pub(in crate::auth) fn admission(&self) -> Option<&(Rule, Resource)> {
        self.0.admitted.get()
    }

    /// Counts this call against its caller's rate limit.
    pub fn count(&self) -> Option<Allowance> {
        Some(self.0.gate.rate_limiter.count(self.caller()?))
    }

    /// As [`Call::count`], where no headers report what is left.
    pub fn check_rate(&self) -> Result<()> {
        self.count().map_or(Ok(()), |allowance| allowance.check())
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

    /// Notes how the call went wrong, which counts as a denial only if the caller was the cause.
    pub fn fail(&self, error: &Error) {
        match error.code.is_denial() {
            true => self.deny(error),
            false => self.edit_entry(|entry| entry.reason = Some(error.code)),
        }
    }

    /// Commits a change together with this call's audit row, unless an earlier change took that.
    pub(in crate::auth) async fn commit(&self, mut transaction: Transaction) -> Result<()> {
        let is_unwritten = |record: &&mut Record| record.written == Written::Nothing;
        let entry = self.0.record.lock().as_mut().filter(is_unwritten).map(|record| {
            record.note_latency();
            record.entry.clone()
        });
        if let Some(entry) = entry {
            audit::insert(&self.0.gate.store, &mut transaction, &[&entry]).await?;
        }
        let outcome = transaction.commit().await;
        self.services().changes.notify_one();
        if let Some(record) = self.0.record.lock().as_mut() {
            record.written = match (record.written, &outcome) {
                (Written::Nothing, Ok(())) => Written::Everything,
                (Written::Nothing | Written::Perhaps, _) => Written::Perhaps,
                (Written::Start | Written::Everything, _) => Written::Start,
            };
        }
        outcome
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let Some(mut record) = self.record.get_mut().take() else { return };
        if record.written == Written::Everything && record.entry.reason.is_some() {
            record.written = Written::Start;
        }
        // A stored row keeps its latency, so that the rollups agree with it.
        if record.written != Written::Everything {
            record.note_latency();
        }
        let Entry { request_id, actor, action, decision, reason, latency_micros, .. } = &record.entry;
        tracing::debug!(%request_id, %actor, action, %decision, ?reason, latency_micros, "call");
        crate::services::metrics::count_call(&record.entry);
        record.place.fill(record.entry, record.written);
    }
}
