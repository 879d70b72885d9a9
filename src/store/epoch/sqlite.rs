//! Reads the epoch from SQLite. This read blocks the request's thread, but only briefly: it fetches one row, and in WAL
//! mode a reader does not wait for writers.
//!
//! Handing the read to another thread would take longer than the read itself.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::{Changes, Epoch, READ_CHANGES, READ_EPOCH};
use crate::primitives::error::Result;
use crate::store::error::unavailable;
use crate::store::sqlite::connect;

/// A reader has to wait only during WAL recovery. The timeout is short because that wait blocks every serving thread.
const BUSY_TIMEOUT: Duration = Duration::from_millis(100);

pub struct SqliteEpochReader {
    file: PathBuf,
    changes: Arc<Changes>,
    reads_started: AtomicU64,
    last: Mutex<Option<LastRead>>,
}

struct LastRead {
    number: u64,
    stored: i64,
    epoch: Epoch,
    connection: Connection,
}

impl SqliteEpochReader {
    pub fn new(file: PathBuf, changes: Arc<Changes>) -> Self {
        Self { file, changes, reads_started: AtomicU64::new(0), last: Mutex::new(None) }
    }

    /// Returns the epoch from a query that starts after this call does. Concurrent calls share one query.
    pub async fn epoch(&self) -> Result<Epoch> {
        let started_before = self.reads_started.load(SeqCst);
        // Yield, so that the other ready requests on this thread reach this point and can share the query.
        tokio::task::yield_now().await;
        let mut last = self.last.lock();
        if let Some(read) = last.as_ref().filter(|read| read.number > started_before) {
            return Ok(read.epoch);
        }
        let number = self.reads_started.fetch_add(1, SeqCst) + 1;
        // The connection is put back only if the read succeeds, so the next call reconnects after an error.
        let read = self.read(number, last.take()).map_err(unavailable)?;
        Ok(last.insert(read).epoch)
    }

    fn read(&self, number: u64, last: Option<LastRead>) -> rusqlite::Result<LastRead> {
        let last_seen = last.as_ref().map(|read| read.stored);
        let connection = last.map_or_else(
            || connect(&self.file, OpenFlags::SQLITE_OPEN_READ_ONLY, BUSY_TIMEOUT),
            |read| Ok(read.connection),
        )?;
        let stored = connection.prepare_cached(READ_EPOCH)?.query_row([], |row| row.get(0))?;
        let mut subjects = Vec::new();
        if let Some(unread) = Changes::unread(last_seen, stored) {
            let mut query = connection.prepare_cached(READ_CHANGES)?;
            subjects = query.query_map(unread.into_inner(), |row| row.get(0))?.collect::<Result<_, _>>()?;
        }
        Ok(LastRead { number, stored, epoch: self.changes.record(last_seen, stored, &subjects), connection })
    }

    pub fn close(&self) {
        self.last.lock().take();
    }
}
