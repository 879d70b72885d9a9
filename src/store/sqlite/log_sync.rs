//! Syncs the write-ahead log on another thread, so that the writer can start the next batch while the disk is busy.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::mpsc;

use tokio::sync::oneshot;

use crate::primitives::error::Result;
use crate::store::error::unavailable;

/// Its thread ends when this is dropped.
pub(super) struct LogSync(mpsc::Sender<oneshot::Sender<()>>);

impl LogSync {
    /// A connection must have read `database` and still be open. SQLite then keeps the same log file.
    pub fn start(database: &Path) -> io::Result<Self> {
        let mut path = database.canonicalize()?.into_os_string();
        path.push("-wal");
        let log = File::options().write(true).open(path)?;
        Self::with(move || log.sync_data().inspect_err(|error| exit_after(error)))
    }

    pub(super) fn with(mut sync: impl FnMut() -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (requests, received) = mpsc::channel::<oneshot::Sender<()>>();
        std::thread::Builder::new().name("keyward-sync".into()).spawn(move || {
            while let Ok(first) = received.recv() {
                // A request that arrives during the sync may not be covered by it, and waits for the next.
                let waiting = Vec::from_iter([first].into_iter().chain(received.try_iter()));
                if sync().is_err() {
                    return;
                }
                waiting.into_iter().for_each(|reply| _ = reply.send(()));
            }
        })?;
        Ok(Self(requests))
    }

    /// Returns once everything that was committed before this call is on the disk.
    pub async fn wait(&self) -> Result<()> {
        let (reply, synced) = oneshot::channel();
        let _ = self.0.send(reply);
        synced.await.map_err(|_| unavailable("its log was not synced"))
    }
}

/// The log on the disk may now have a gap, and a power cut would lose every commit after the gap. The next start checks
/// the log and copies it into the database.
fn exit_after(error: &io::Error) -> ! {
    tracing::error!(%error, "stopping, because SQLite's log could not be synced; check the disk, and start Keyward again");
    std::process::exit(1)
}
