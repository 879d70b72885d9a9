//! A bound on open connections. At the bound, the oldest that has shown no credential makes way for a new one.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::primitives::actor::Actor;
use crate::primitives::limits::CONNECTIONS;

/// A new connection has this long to show a credential, however many come after it.
const HEAD_START: Duration = Duration::from_millis(100);

pub struct Seats {
    free: Arc<Semaphore>,
    plan: Arc<Mutex<Plan>>,
    arrivals: u64,
}

struct Plan {
    /// By order of arrival.
    strangers: BTreeMap<u64, (Instant, CancellationToken)>,
    kept: HashMap<Actor, usize>,
    most_per_caller: usize,
}

pub struct Seat {
    pub taken_away: CancellationToken,
    number: u64,
    kept_for: OnceLock<Actor>,
    plan: Arc<Mutex<Plan>>,
    _permit: OwnedSemaphorePermit,
}

impl Seats {
    pub fn new() -> Self {
        // The other half of the files is for providers and the database.
        let count = CONNECTIONS.min(raise_limit_on_files() / 2);
        let plan = Plan { strangers: BTreeMap::new(), kept: HashMap::new(), most_per_caller: count / 4 };
        Self { free: Arc::new(Semaphore::new(count)), plan: Arc::new(Mutex::new(plan)), arrivals: 0 }
    }

    pub async fn take(&mut self) -> Seat {
        let permit = loop {
            if self.free.available_permits() == 0 {
                self.unseat_a_stranger();
            }
            if let Ok(Ok(permit)) = tokio::time::timeout(HEAD_START, self.free.clone().acquire_owned()).await {
                break permit;
            }
        };
        self.arrivals += 1;
        let taken_away = CancellationToken::new();
        self.plan.lock().strangers.insert(self.arrivals, (Instant::now(), taken_away.clone()));
        Seat { taken_away, number: self.arrivals, kept_for: OnceLock::new(), plan: self.plan.clone(), _permit: permit }
    }

    fn unseat_a_stranger(&self) {
        if let Some(oldest) =
            self.plan.lock().strangers.first_entry().filter(|oldest| oldest.get().0.elapsed() >= HEAD_START)
        {
            oldest.remove().1.cancel();
        }
    }
}

impl Seat {
    /// A known caller has used this connection, so it stays, unless that caller has its share already.
    pub fn keep_for(&self, caller: Actor) {
        if self.kept_for.get().is_some() {
            return;
        }
        let Plan { strangers, kept, most_per_caller } = &mut *self.plan.lock();
        if kept.get(&caller).is_none_or(|count| count < most_per_caller) && self.kept_for.set(caller).is_ok() {
            *kept.entry(caller).or_default() += 1;
            strangers.remove(&self.number);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let Plan { strangers, kept, .. } = &mut *self.plan.lock();
        strangers.remove(&self.number);
        if let Some(caller) = self.kept_for.get()
            && let Some(count @ 2..) = kept.remove(caller)
        {
            kept.insert(*caller, count - 1);
        }
    }
}

/// The usual soft limit of 1,024 is there for programs that use `select`.
#[cfg(unix)]
fn raise_limit_on_files() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Resource::Nofile).maximum;
    // macOS refuses "unlimited".
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
    getrlimit(Resource::Nofile).current.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn raise_limit_on_files() -> usize {
    usize::MAX
}
