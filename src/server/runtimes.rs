//! A single-threaded runtime for each core, on which a connection stays for its life.
//!
//! rmcp serves one message with three tasks. A work-stealing runtime wakes another core for them, and that costs
//! more than they do.

use std::io;
use std::num::NonZero;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle};

/// The threads never end: database and provider connections that were opened on one outlive the listener.
pub struct Runtimes {
    first: Arc<Handle>,
    others: Vec<Arc<Handle>>,
}

impl Runtimes {
    pub fn start() -> io::Result<Self> {
        let count = std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Self { first: start_thread()?, others: (1..count).map(|_| start_thread()).collect::<io::Result<_>>()? })
    }

    /// The one that is held least. Hold it for as long as the connection is open.
    pub fn least_busy(&self) -> Arc<Handle> {
        let less_held = |best, other| std::cmp::min_by_key(best, other, |core: &&Arc<Handle>| Arc::strong_count(core));
        self.others.iter().fold(&self.first, less_held).clone()
    }
}

fn start_thread() -> io::Result<Arc<Handle>> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let serve = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name("keyward-http".to_owned()).spawn(serve)?;
    Ok(Arc::new(handle))
}
