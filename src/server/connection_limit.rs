//! Limits the number of open connections. At the limit, a new connection evicts the oldest unprotected connection. A
//! connection becomes protected when an authenticated caller uses it.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::primitives::actor::Actor;
use crate::primitives::limits::CONNECTIONS;

/// A new connection cannot be evicted for this long, which gives the client time to send a credential.
const EVICTION_GRACE: Duration = Duration::from_millis(100);

pub struct ConnectionLimiter {
    free: Arc<Semaphore>,
    state: Arc<Mutex<State>>,
    last_number: u64,
}

struct State {
    /// Unprotected connections by connection number, so the oldest is first.
    evictable: BTreeMap<u64, (Instant, CancellationToken)>,
    protected: HashMap<Actor, usize>,
    max_per_caller: usize,
}

pub struct ConnectionPermit {
    pub evicted: CancellationToken,
    number: u64,
    protected_for: OnceLock<Actor>,
    state: Arc<Mutex<State>>,
    _permit: OwnedSemaphorePermit,
}

impl ConnectionLimiter {
    pub fn new() -> Self {
        // Half of the file descriptors are left for providers and the database.
        let count = CONNECTIONS.min(raise_open_file_limit() / 2);
        let state = State { evictable: BTreeMap::new(), protected: HashMap::new(), max_per_caller: count / 4 };
        Self { free: Arc::new(Semaphore::new(count)), state: Arc::new(Mutex::new(state)), last_number: 0 }
    }

    pub async fn acquire(&mut self) -> ConnectionPermit {
        let permit = loop {
            if self.free.available_permits() == 0 {
                self.evict_oldest();
            }
            if let Ok(Ok(permit)) = tokio::time::timeout(EVICTION_GRACE, self.free.clone().acquire_owned()).await {
                break permit;
            }
        };
        self.last_number += 1;
        let evicted = CancellationToken::new();
        self.state.lock().evictable.insert(self.last_number, (Instant::now(), evicted.clone()));
        ConnectionPermit {
            evicted,
            number: self.last_number,
            protected_for: OnceLock::new(),
            state: self.state.clone(),
            _permit: permit,
        }
    }

    fn evict_oldest(&self) {
        if let Some(oldest) =
            self.state.lock().evictable.first_entry().filter(|oldest| oldest.get().0.elapsed() >= EVICTION_GRACE)
        {
            oldest.remove().1.cancel();
        }
    }
}

impl ConnectionPermit {
    /// Protects this connection from eviction, unless `caller` has already protected 25% of the connection limit.
    pub fn protect_for(&self, caller: Actor) {
        if self.protected_for.get().is_some() {
            return;
        }
        let State { evictable, protected, max_per_caller } = &mut *self.state.lock();
        if protected.get(&caller).is_none_or(|count| count < max_per_caller) && self.protected_for.set(caller).is_ok() {
            *protected.entry(caller).or_default() += 1;
            evictable.remove(&self.number);
        }
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let State { evictable, protected, .. } = &mut *self.state.lock();
        evictable.remove(&self.number);
        if let Some(caller) = self.protected_for.get()
            && let Some(count @ 2..) = protected.remove(caller)
        {
            protected.insert(*caller, count - 1);
        }
    }
}

/// Raises the soft limit on open files and returns the limit in effect. The usual soft limit of 1,024 only matters to
/// programs that use `select`.
#[cfg(unix)]
fn raise_open_file_limit() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Resource::Nofile).maximum;
    // macOS rejects "unlimited".
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
    getrlimit(Resource::Nofile).current.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn raise_open_file_limit() -> usize {
    usize::MAX
}
