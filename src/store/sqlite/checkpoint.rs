//! Copies most of the write-ahead log into the database on another thread.
//!
//! SQLite does that within a commit once the log is long, which holds up every write for as long as the disk takes.
//! The log can only restart after a checkpoint between two commits, so that one stays, but finds little left to copy.

use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::connect;

/// The length of the log, in pages, at which a commit makes a checkpoint.
pub(super) const MAX_LOG_PAGES: i64 = 16_000;
/// How many pages the background checkpoint waits for.
const BACKLOG_PAGES: i64 = MAX_LOG_PAGES * 7 / 8;

/// Its thread ends when it is dropped.
pub(super) struct Checkpointer(SyncSender<()>);

impl Checkpointer {
    pub fn start(file: PathBuf) -> std::io::Result<Self> {
        // Without a buffer, a request that comes during a checkpoint is dropped.
        let (request, requests) = sync_channel(0);
        std::thread::Builder::new().name("keyward-checkpoint".into()).spawn(move || {
            for () in requests {
                let connection = connect(&file, OpenFlags::SQLITE_OPEN_READ_WRITE, Duration::ZERO);
                if let Err(error) = connection.and_then(|connection| checkpoint(&connection, "PASSIVE")) {
                    tracing::debug!(%error, "a background checkpoint failed, so a commit will make it");
                }
            }
        })?;
        Ok(Self(request))
    }

    pub fn after_commit(&self, writer: &Connection) {
        if checkpoint(writer, "NOOP").is_ok_and(|backlog| backlog >= BACKLOG_PAGES) {
            let _ = self.0.try_send(());
        }
    }
}

/// Returns how many pages of the log are still to be copied.
fn checkpoint(connection: &Connection, mode: &str) -> rusqlite::Result<i64> {
    let backlog = |row: &rusqlite::Row| Ok(row.get::<_, i64>("log")? - row.get::<_, i64>("checkpointed")?);
    connection.prepare_cached(&format!("PRAGMA wal_checkpoint({mode})"))?.query_row([], backlog)
}
