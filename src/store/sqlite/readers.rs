//! The connections that read outside a transaction, each on a blocking thread while it is in use.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::{SqliteRow, connect, fetch};
use crate::primitives::error::{OrInternal, Result};
use crate::store::error::unavailable;
use crate::store::{ACQUIRE_TIMEOUT, Argument};

/// There are many readers, because under load each one mostly waits for a core.
const CONNECTIONS: u32 = 16;
/// Their page caches are small, because every commit invalidates them. A negative size is in KiB.
const SETTINGS: &str = "PRAGMA cache_size = -400";

pub(in crate::store) struct Readers {
    file: PathBuf,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<Connection>>,
}

impl Readers {
    pub fn new(file: PathBuf) -> Arc<Self> {
        Arc::new(Self { file, permits: Arc::new(Semaphore::new(CONNECTIONS as usize)), idle: Mutex::default() })
    }

    /// The outer error means that no connection was free in time.
    pub async fn fetch(
        self: &Arc<Self>,
        sql: Arc<String>,
        arguments: Vec<Argument>,
    ) -> Result<rusqlite::Result<Vec<SqliteRow>>> {
        let permit = timeout(ACQUIRE_TIMEOUT, self.permits.clone().acquire_owned()).await.map_err(unavailable)?;
        let (permit, readers) = (permit.map_err(unavailable)?, self.clone());
        let read = tokio::task::spawn_blocking(move || {
            let (_permit, idle) = (permit, readers.idle.lock().pop());
            let connection = idle.map_or_else(|| readers.connect(), Ok)?;
            let rows = fetch(&connection, &sql, arguments);
            readers.idle.lock().push(connection);
            rows
        });
        read.await.or_internal()
    }

    fn connect(&self) -> rusqlite::Result<Connection> {
        let connection = connect(&self.file, OpenFlags::SQLITE_OPEN_READ_ONLY, ACQUIRE_TIMEOUT)?;
        connection.execute_batch(SETTINGS).map(|()| connection)
    }

    /// Waits for the reads in progress.
    pub async fn close(&self) {
        let _all = self.permits.acquire_many(CONNECTIONS).await;
        self.permits.close();
        self.idle.lock().clear();
    }
}
