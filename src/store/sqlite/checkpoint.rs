//! Copies most of the write-ahead log into the database on another thread.
//!
//! SQLite does that within a commit once the log is long, which holds up every write for as long as the disk takes.
//! The log can only restart after a checkpoint between two commits, so that one stays, but finds little left to copy.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::connect;

/// The length of the log, in pages, at which a commit makes a checkpoint.
pub(super) const MAX_LOG_PAGES: i64 = 16_000;
/// How many pages the background checkpoint waits for. It should have ended before the log is full.
const BACKLOG_PAGES: i64 = MAX_LOG_PAGES * 2 / 5;

/// `None` once it has been stopped.
pub(super) struct Checkpointer(Mutex<Option<(SyncSender<()>, JoinHandle<()>)>>);

impl Checkpointer {
    pub fn start(path: PathBuf) -> std::io::Result<Self> {
        // Never closed, because closing any descriptor of a file releases all of this process's locks on it.
        let file: &File = Box::leak(Box::new(File::options().write(true).open(&path)?));
        // Without a buffer, a request that comes during a checkpoint is dropped.
        let (request, requests) = sync_channel(0);
        let thread = std::thread::Builder::new().name("keyward-checkpoint".into()).spawn(move || {
            for () in requests {
                if let Err(error) = copy_log(&path, file) {
                    tracing::debug!(%error, "a background checkpoint failed, so a commit will make it");
                }
            }
        })?;
        Ok(Self(Mutex::new(Some((request, thread)))))
    }

    pub fn after_commit(&self, writer: &Connection) {
        if checkpoint(writer, "NOOP").is_ok_and(|backlog| backlog >= BACKLOG_PAGES)
            && let Some((request, _)) = &*self.0.lock()
        {
            let _ = request.try_send(());
        }
    }

    /// Blocks until a checkpoint in progress has ended.
    pub fn stop(&self) {
        let running = self.0.lock().take();
        if let Some((request, thread)) = running {
            drop(request);
            let _ = thread.join();
        }
    }
}

fn copy_log(path: &Path, file: &File) -> anyhow::Result<()> {
    checkpoint(&connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE, Duration::ZERO)?, "PASSIVE")?;
    // SQLite syncs only after it has copied the whole log, which would leave that to the commit.
    Ok(file.sync_data()?)
}

/// Returns how many pages of the log are still to be copied.
pub(super) fn checkpoint(connection: &Connection, mode: &str) -> rusqlite::Result<i64> {
    let backlog = |row: &rusqlite::Row| Ok(row.get::<_, i64>("log")? - row.get::<_, i64>("checkpointed")?);
    connection.prepare_cached(&format!("PRAGMA wal_checkpoint({mode})"))?.query_row([], backlog)
}
