//! One single-threaded runtime per core. A connection stays on the same runtime until it closes.
//!
//! rmcp uses three tasks to serve one message. A work-stealing runtime wakes another core for those tasks, and the
//! wake-up costs more than the tasks do.

use std::io;
use std::num::NonZero;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle};

/// The threads never exit, because database and provider connections opened on them outlive the listener.
pub struct Runtimes {
    first: Arc<Handle>,
    others: Vec<Arc<Handle>>,
}

impl Runtimes {
    pub fn start() -> io::Result<Self> {
        let count = std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Self { first: start_thread()?, others: (1..count).map(|_| start_thread()).collect::<io::Result<_>>()? })
    }

    /// Returns the runtime with the fewest connections, measured by the `Arc`'s reference count. Keep the `Arc` for as
    /// long as the connection is open.
    pub fn least_busy(&self) -> Arc<Handle> {
        let less_busy =
            |best, other| std::cmp::min_by_key(best, other, |runtime: &&Arc<Handle>| Arc::strong_count(runtime));
        self.others.iter().fold(&self.first, less_busy).clone()
    }
}

fn start_thread() -> io::Result<Arc<Handle>> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let serve = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name("keyward-http".to_owned()).spawn(serve)?;
    Ok(Arc::new(handle))
}
