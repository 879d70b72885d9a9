//! Syncs the write-ahead log on another thread, so that the writer can start the next batch while the disk is busy.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock, mpsc};

use tokio::sync::oneshot;

use crate::primitives::error::Result;
use crate::store::error::unavailable;

/// Its thread ends when this is dropped.
pub(super) struct LogSync {
    requests: mpsc::Sender<oneshot::Sender<()>>,
    /// After a failed sync, the kernel may have dropped part of the log, and a crash would lose every later commit too.
    failure: Arc<OnceLock<io::Error>>,
}

impl LogSync {
    /// SQLite keeps the same log file for as long as a connection to `database` is open.
    pub fn start(database: &Path) -> io::Result<Self> {
        let mut path = database.canonicalize()?.into_os_string();
        path.push("-wal");
        let log = File::options().write(true).open(path)?;
        Self::with(move || log.sync_data())
    }

    pub(super) fn with(mut sync: impl FnMut() -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (requests, received) = mpsc::channel::<oneshot::Sender<()>>();
        let failure = Arc::new(OnceLock::new());
        let failed = failure.clone();
        std::thread::Builder::new().name("keyward-sync".into()).spawn(move || {
            while let Ok(first) = received.recv() {
                // A request that arrives during the sync may not be covered by it, and waits for the next.
                let waiting = Vec::from_iter([first].into_iter().chain(received.try_iter()));
                if let Err(error) = sync() {
                    return drop(failed.set(error));
                }
                waiting.into_iter().for_each(|reply| _ = reply.send(()));
            }
        })?;
        Ok(Self { requests, failure })
    }

    /// Returns once everything that was committed before this call is on the disk.
    pub async fn wait(&self) -> Result<()> {
        let (reply, synced) = oneshot::channel();
        let _ = self.requests.send(reply);
        synced.await.or_else(|stopped| self.check_not_failed().and_then(|()| Err(unavailable(stopped))))
    }

    pub fn check_not_failed(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |error| {
            Err(unavailable(format!("its log was not synced ({error}); check the disk, and restart Keyward")))
        })
    }
}
