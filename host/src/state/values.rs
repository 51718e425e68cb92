//! The guests' keys and values, in the state folder's database. Whatever reads or writes them blocks.

use std::collections::HashSet;
use std::io;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, Row, Transaction, params};

use super::StateDir;
use super::files::ledger::entry_size;

/// Keys are blobs, so that a range can end in a byte that no text has. The sums spare the quota a scan.
pub(super) const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS guest_values (
        package TEXT NOT NULL, user INTEGER NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL,
        PRIMARY KEY (package, user, key)
    );
    CREATE TABLE IF NOT EXISTS guest_value_sizes (
        package TEXT NOT NULL, user INTEGER NOT NULL, bytes INTEGER NOT NULL,
        PRIMARY KEY (package, user)
    ) WITHOUT ROWID;";

const GET: &str = "SELECT value FROM guest_values WHERE package = ?1 AND user = ?2 AND key = ?3";
const LENGTH: &str = "SELECT length(value) FROM guest_values WHERE package = ?1 AND user = ?2 AND key = ?3";
const KEYS: &str =
    "SELECT key FROM guest_values WHERE package = ?1 AND user = ?2 AND key >= ?3 AND key < ?4 ORDER BY key LIMIT ?5";
const SET: &str = "INSERT INTO guest_values VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET value = ?4";
const DELETE: &str = "DELETE FROM guest_values WHERE package = ?1 AND user = ?2 AND key = ?3";
const SIZE: &str = "SELECT bytes FROM guest_value_sizes WHERE package = ?1 AND user = ?2";
const SET_SIZE: &str = "INSERT OR REPLACE INTO guest_value_sizes VALUES (?1, ?2, ?3)";

/// Those of one package in one user.
pub(crate) struct Values {
    state: Weak<StateDir>,
    package: String,
    user: u32,
}

impl Values {
    pub(super) fn new(state: &Arc<StateDir>, package: &str, user: u32) -> Self {
        Self { state: Arc::downgrade(state), package: package.into(), user }
    }

    fn state(&self) -> io::Result<Arc<StateDir>> {
        let state = self.state.upgrade().ok_or_else(|| io::Error::other("the host has ended"))?;
        // A new process may get here before whoever cleared the data does.
        state.erase_values(&self.package)?;
        Ok(state)
    }

    pub(crate) fn get(&self, key: &str) -> io::Result<Option<Vec<u8>>> {
        self.state()?.database()?.read(|connection| {
            connection.query_row(GET, params![self.package, self.user, key.as_bytes()], |row| row.get(0)).optional()
        })
    }

    pub(crate) fn keys(&self, prefix: &str, after: Option<&str>, limit: u32) -> io::Result<Vec<String>> {
        let successor = after.map(|key| format!("{key}\0")).unwrap_or_default();
        let start = prefix.max(successor.as_str()).as_bytes();
        let mut end = prefix.as_bytes().to_vec();
        end.push(0xff);
        let text = |row: &Row<'_>| row.get::<_, Vec<u8>>(0).map(|key| String::from_utf8_lossy(&key).into_owned());
        self.state()?.database()?.read(|connection| {
            let mut statement = connection.prepare(KEYS)?;
            let keys = statement.query_map(params![self.package, self.user, start, end, limit], text)?;
            keys.collect()
        })
    }

    /// What they take of the quota.
    pub(super) fn size(&self) -> io::Result<u64> {
        self.state()?.database()?.read(|connection| self.size_in(connection))
    }

    fn size_in(&self, connection: &Connection) -> rusqlite::Result<u64> {
        let size = connection.query_row(SIZE, params![self.package, self.user], |row| row.get(0)).optional()?;
        Ok(size.map_or(0, i64::unsigned_abs))
    }

    /// Sets or deletes, and returns the new [size](Self::size). `check` runs within the transaction, so that no write
    /// can pass it before the data is cleared and land afterwards.
    pub(super) fn put(
        &self,
        key: &str,
        value: Option<&[u8]>,
        check: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<u64> {
        self.state()?.database()?.write(|transaction| match check() {
            Ok(()) => self.put_in(transaction, key, value).map(Ok),
            Err(cause) => Ok(Err(cause)),
        })?
    }

    fn put_in(&self, transaction: &Transaction<'_>, key: &str, value: Option<&[u8]>) -> rusqlite::Result<u64> {
        let Self { package, user, .. } = self;
        let raw = key.as_bytes();
        let old: Option<u32> =
            transaction.query_row(LENGTH, params![package, user, raw], |row| row.get(0)).optional()?;
        match value {
            Some(value) => transaction.execute(SET, params![package, user, raw, value])?,
            None => transaction.execute(DELETE, params![package, user, raw])?,
        };
        let freed = entry_size(key, old.map(|length| length as usize));
        let size = self.size_in(transaction)?.saturating_sub(freed) + entry_size(key, value.map(<[u8]>::len));
        transaction.execute(SET_SIZE, params![package, user, size.cast_signed()])?;
        Ok(size)
    }
}

/// The packages whose data has been discarded, and whose values are still to go.
#[derive(Default)]
pub(super) struct Erasures {
    due: Mutex<HashSet<String>>,
    /// Held while one is made, so that nobody meets values that are about to go.
    under_way: Mutex<()>,
}

impl Erasures {
    /// It does not block.
    pub(super) fn add(&self, package: &str) {
        self.due.lock().insert(package.into());
    }
}

fn erase(transaction: &Transaction<'_>, package: &str) -> rusqlite::Result<()> {
    transaction.execute("DELETE FROM guest_values WHERE package = ?1", [package])?;
    transaction.execute("DELETE FROM guest_value_sizes WHERE package = ?1", [package])?;
    Ok(())
}

impl StateDir {
    /// Removes a package's values in every user, if its data has been [discarded](Self::discard) since the last time.
    pub(crate) fn erase_values(&self, package: &str) -> io::Result<()> {
        let database = self.database()?;
        let _under_way = self.erasures.under_way.lock();
        if !self.erasures.due.lock().remove(package) || !database.exists() {
            return Ok(());
        }
        database.write(|transaction| erase(transaction, package)).inspect_err(|_| self.erasures.add(package))
    }
}
