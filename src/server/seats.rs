//! A bound on open connections. At the bound, the oldest that has shown no credential makes way for a new one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::limits::CONNECTIONS;

/// A new connection has this long to show a credential, however many come after it.
const HEAD_START: Duration = Duration::from_millis(100);

/// By order of arrival.
type Strangers = Arc<Mutex<BTreeMap<u64, (Instant, CancellationToken)>>>;

pub struct Seats {
    free: Arc<Semaphore>,
    strangers: Strangers,
    arrivals: u64,
}

pub struct Seat {
    pub taken_away: CancellationToken,
    number: u64,
    is_kept: AtomicBool,
    strangers: Strangers,
    _permit: OwnedSemaphorePermit,
}

impl Seats {
    pub fn new() -> Self {
        // The other half of the files is for providers and the database.
        let count = CONNECTIONS.min(raise_limit_on_files() / 2);
        Self { free: Arc::new(Semaphore::new(count)), strangers: Strangers::default(), arrivals: 0 }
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
        self.strangers.lock().insert(self.arrivals, (Instant::now(), taken_away.clone()));
        let strangers = self.strangers.clone();
        Seat { taken_away, number: self.arrivals, is_kept: AtomicBool::new(false), strangers, _permit: permit }
    }

    fn unseat_a_stranger(&self) {
        if let Some(oldest) =
            self.strangers.lock().first_entry().filter(|oldest| oldest.get().0.elapsed() >= HEAD_START)
        {
            oldest.remove().1.cancel();
        }
    }
}

impl Seat {
    /// A known caller has used this connection, so it stays.
    pub fn keep(&self) {
        if !self.is_kept.swap(true, Relaxed) {
            self.strangers.lock().remove(&self.number);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.strangers.lock().remove(&self.number);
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
