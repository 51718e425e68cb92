//! The state folder's SQLite file. It is made on the first write, so a host that needs none has none.

use std::io;
use std::path::PathBuf;

use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, Transaction, TransactionBehavior};

/// SQLite's `user_version`. Tables may be added within one version.
const VERSION: u32 = 1;
const TABLES: &[&str] = &[super::journal::TABLES, super::values::TABLES];

/// Every method blocks, so none may be called under the dispatcher's lock.
pub(crate) struct Database {
    path: PathBuf,
    /// A temporary folder need not outlast a power cut.
    is_durable: bool,
    connection: Mutex<Option<Connection>>,
}

impl Database {
    pub(super) fn new(path: PathBuf, is_durable: bool) -> Self {
        Self { path, is_durable, connection: Mutex::new(None) }
    }

    /// One transaction, which is on the disk once this returns, or else absent.
    pub(crate) fn write<T>(&self, change: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>) -> io::Result<T> {
        self.with(|connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let outcome = change(&transaction)?;
            transaction.commit().map(|()| outcome)
        })
    }

    /// The default if nothing has ever been written.
    pub(crate) fn read<T: Default>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> io::Result<T> {
        if !self.exists() {
            return Ok(T::default());
        }
        self.with(|connection| query(connection))
    }

    pub(crate) fn exists(&self) -> bool {
        self.connection.lock().is_some() || self.path.exists()
    }

    pub(super) fn close(&self) {
        *self.connection.lock() = None;
    }

    fn with<T>(&self, action: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> io::Result<T> {
        let mut held = self.connection.lock();
        let connection = match &mut *held {
            Some(connection) => connection,
            None => held.insert(self.open()?),
        };
        action(connection).map_err(|cause| self.explain(&cause))
    }

    fn open(&self) -> io::Result<Connection> {
        let explain = |cause| self.explain(&cause);
        let connection = Connection::open(&self.path).map_err(explain)?;
        // The folder's lock keeps other hosts out, and so SQLite needs no shared memory, nor room for it.
        connection.pragma_update(None, "locking_mode", "exclusive").map_err(explain)?;
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(explain)?;
        if version > VERSION {
            let path = self.path.display();
            return Err(io::Error::other(format!("{path} has version {version}; use a newer wasmcast")));
        }
        let sync = if self.is_durable { "full" } else { "off" };
        // These two write, and a database must open on a full disk.
        let (vacuum, stamp) = match version {
            VERSION => ("", String::new()),
            _ => ("PRAGMA auto_vacuum = full;", format!("PRAGMA user_version = {VERSION};")),
        };
        let settings = format!("PRAGMA journal_mode = wal; PRAGMA synchronous = {sync};");
        let tables = TABLES.concat();
        let script =
            format!("{vacuum} {settings} PRAGMA journal_size_limit = 4194304; BEGIN; {tables} {stamp} COMMIT;");
        connection.execute_batch(&script).map_err(explain)?;
        Ok(connection)
    }

    fn explain(&self, cause: &rusqlite::Error) -> io::Error {
        let path = self.path.display();
        match cause.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => {
                io::Error::new(io::ErrorKind::StorageFull, format!("the disk that holds {path} is full; make room"))
            }
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                io::Error::new(io::ErrorKind::InvalidData, format!("{path} is damaged; restore it from a backup"))
            }
            _ => io::Error::other(format!("{path} cannot be used: {cause}; check its disk for room and for faults")),
        }
    }
}
