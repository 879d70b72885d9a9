//! Reading the epoch from SQLite on the caller's own thread.
//!
//! In WAL mode a reader waits for no writer, and this read takes less time than waking the driver's thread would.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::{Epoch, READ_EPOCH};
use crate::primitives::error::Result;
use crate::store::error::unavailable;

/// Only the recovery of a log keeps a reader waiting. Every core would wait with it.
const BUSY_TIMEOUT: Duration = Duration::from_millis(100);

pub struct SqliteEpochReader {
    file: PathBuf,
    reads_started: AtomicU64,
    last: Mutex<Option<Read>>,
}

struct Read {
    number: u64,
    epoch: Epoch,
    connection: Connection,
}

impl SqliteEpochReader {
    pub fn new(file: PathBuf) -> Self {
        Self { file, reads_started: AtomicU64::new(0), last: Mutex::new(None) }
    }

    /// The epoch, from a query that starts after this call does. Requests that arrive together share one.
    pub async fn epoch(&self) -> Result<Epoch> {
        let started_before = self.reads_started.load(SeqCst);
        // Lets the other requests that are ready on this thread get this far.
        tokio::task::yield_now().await;
        let mut last = self.last.lock();
        if let Some(read) = last.as_ref().filter(|read| read.number > started_before) {
            return Ok(read.epoch);
        }
        let number = self.reads_started.fetch_add(1, SeqCst) + 1;
        // The connection is kept only if it answers.
        let connection = last.take().map_or_else(|| self.connect(), |read| Ok(read.connection)).map_err(unavailable)?;
        let epoch = connection.prepare_cached(READ_EPOCH).and_then(|mut query| query.query_row([], |row| row.get(0)));
        let epoch = Epoch(epoch.map_err(unavailable)?);
        *last = Some(Read { number, epoch, connection });
        Ok(epoch)
    }

    fn connect(&self) -> rusqlite::Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.file, flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        Ok(connection)
    }

    pub fn close(&self) {
        self.last.lock().take();
    }
}
