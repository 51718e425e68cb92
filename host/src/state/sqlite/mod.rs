//! [`Storage`] in a SQLite file. The file is created on the first write, so a host that needs none has none.

mod settings;
mod values;

use std::io;
use std::path::PathBuf;

use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, Transaction, TransactionBehavior};

use super::storage::{LoggedChange, PackageCopy, Scope, Storage, Stored, Write};

/// SQLite's `user_version`. Tables may be added within one version.
const VERSION: u32 = 1;
const TABLES: &[&str] = &[settings::TABLES, values::TABLES];

pub(super) struct Sqlite {
    path: PathBuf,
    /// A temporary folder need not outlast a power cut.
    is_durable: bool,
    connection: Mutex<Option<Connection>>,
}

impl Sqlite {
    pub(super) fn new(path: PathBuf, is_durable: bool) -> Self {
        Self { path, is_durable, connection: Mutex::new(None) }
    }

    /// Runs one transaction. It is on the disk if this succeeds.
    fn write<T>(&self, change: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>) -> io::Result<T> {
        self.with(|connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let outcome = change(&transaction)?;
            transaction.commit().map(|()| outcome)
        })
    }

    /// Returns the default value if nothing has ever been written.
    fn read<T: Default>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> io::Result<T> {
        if !self.exists() {
            return Ok(T::default());
        }
        self.with(|connection| query(connection))
    }

    fn exists(&self) -> bool {
        self.connection.lock().is_some() || self.path.exists()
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
        // The folder's lock keeps other hosts out, so SQLite can do without its shared-memory file.
        connection.pragma_update(None, "locking_mode", "exclusive").map_err(explain)?;
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(explain)?;
        if version > VERSION {
            let path = self.path.display();
            return Err(io::Error::other(format!("{path} has version {version}; use a newer wasmcast")));
        }
        let sync = if self.is_durable { "full" } else { "off" };
        // These two pragmas write, so they are skipped for an existing database, which must open on a full disk.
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

impl Storage for Sqlite {
    fn load(&self) -> io::Result<Stored> {
        self.read(settings::load)
    }

    fn package(&self, name: &str) -> io::Result<Option<PackageCopy>> {
        self.read(|connection| settings::package(connection, name))
    }

    fn commit(&self, writes: &[Write]) -> io::Result<()> {
        self.write(|transaction| writes.iter().try_for_each(|write| settings::write(transaction, write).map(drop)))
    }

    fn changes(&self) -> io::Result<Vec<LoggedChange>> {
        self.read(settings::changes)
    }

    fn value(&self, scope: Scope<'_>, key: &str) -> io::Result<Option<Vec<u8>>> {
        self.read(|connection| values::get(connection, scope, key))
    }

    fn keys(&self, scope: Scope<'_>, prefix: &str, after: Option<&str>, limit: u32) -> io::Result<Vec<String>> {
        self.read(|connection| values::keys(connection, scope, prefix, after, limit))
    }

    fn values_size(&self, scope: Scope<'_>) -> io::Result<u64> {
        self.read(|connection| values::size(connection, scope))
    }

    fn put_value(
        &self,
        scope: Scope<'_>,
        key: &str,
        value: Option<&[u8]>,
        precondition: &dyn Fn() -> io::Result<()>,
    ) -> io::Result<u64> {
        self.write(|transaction| match precondition() {
            Ok(()) => values::put(transaction, scope, key, value).map(Ok),
            Err(cause) => Ok(Err(cause)),
        })?
    }

    fn erase_values(&self, package: &str) -> io::Result<()> {
        if !self.exists() {
            return Ok(());
        }
        self.write(|transaction| values::erase(transaction, package))
    }

    fn disconnect(&self) {
        *self.connection.lock() = None;
    }
}
