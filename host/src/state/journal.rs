//! What a state folder remembers, in its database. Every method blocks.

use std::collections::BTreeMap;
use std::io;

use rusqlite::{Connection, Row, Transaction, params};

use super::StateDir;
use super::record::{Edit, LoggedChange, PackageCopy, Remembered};
use crate::catalog::Owner;

/// Older lines leave the log.
const MOST_LOGGED: i64 = 100_000;

pub(super) const TABLES: &str = "
    -- A row without code is a package that was uninstalled.
    CREATE TABLE IF NOT EXISTS packages (name TEXT PRIMARY KEY, manifest TEXT, code BLOB);
    CREATE TABLE IF NOT EXISTS choices (
        package TEXT, kind TEXT, subject TEXT, chosen INTEGER NOT NULL, PRIMARY KEY (package, kind, subject));
    CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, runs INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS owners (package TEXT PRIMARY KEY, key TEXT NOT NULL, version TEXT);
    CREATE TABLE IF NOT EXISTS wipes (package TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS changes (
        id INTEGER PRIMARY KEY, at TEXT NOT NULL, actor TEXT NOT NULL, change TEXT NOT NULL, package TEXT NOT NULL,
        detail TEXT NOT NULL);
";

fn rows<T, All: FromIterator<T>>(
    connection: &Connection,
    query: &str,
    read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
) -> rusqlite::Result<All> {
    connection.prepare(query)?.query_map([], read)?.collect()
}

fn put_owner(transaction: &Transaction<'_>, package: &str, owner: &Owner) -> rusqlite::Result<usize> {
    transaction.execute("REPLACE INTO owners VALUES (?, ?, ?)", params![package, owner.key, owner.version])
}

fn apply(transaction: &Transaction<'_>, package: &str, edit: &Edit) -> rusqlite::Result<usize> {
    let choose = |kind: &str, subject: &str, chosen: bool| {
        transaction.execute("REPLACE INTO choices VALUES (?, ?, ?, ?)", params![package, kind, subject, chosen])
    };
    match edit {
        Edit::Install { owner, copy, .. } => {
            if let Some(owner) = owner {
                put_owner(transaction, package, owner)?;
            }
            transaction.execute("REPLACE INTO packages VALUES (?, ?, ?)", params![package, copy.manifest, &*copy.code])
        }
        Edit::Reload => transaction.execute("DELETE FROM packages WHERE name = ?", [package]),
        Edit::Uninstall => {
            transaction.execute("DELETE FROM choices WHERE package = ?", [package])?;
            transaction.execute("DELETE FROM owners WHERE package = ?", [package])?;
            transaction.execute("REPLACE INTO packages VALUES (?, NULL, NULL)", [package])?;
            apply(transaction, package, &Edit::Clear)
        }
        Edit::Clear => transaction.execute("REPLACE INTO wipes VALUES (?)", [package]),
        Edit::Grant(permission, granted) => choose("granted", permission, *granted),
        Edit::Enable(receiver, enabled) => choose("enabled", receiver, *enabled),
        Edit::Suspend(suspended) => choose("suspended", "", *suspended),
        Edit::Stop(stopped) => choose("stopped", "", *stopped),
        Edit::RunUser(user, runs) => transaction.execute("REPLACE INTO users VALUES (?, ?)", params![user, runs]),
    }
}

fn recall(connection: &Connection) -> rusqlite::Result<Remembered> {
    let mut remembered = Remembered {
        users: rows(connection, "SELECT id, runs FROM users", |row| row.try_into())?,
        unwiped: rows(connection, "SELECT package FROM wipes", |row| row.get(0))?,
        uninstalled: rows(connection, "SELECT name FROM packages WHERE code IS NULL", |row| row.get(0))?,
        installed: rows(connection, "SELECT name, manifest, code FROM packages WHERE code NOT NULL", |row| {
            Ok((row.get(0)?, PackageCopy { manifest: row.get(1)?, code: row.get::<_, Vec<u8>>(2)?.into() }))
        })?,
        choices: BTreeMap::new(),
    };
    let chosen: Vec<(String, String, String, bool)> =
        rows(connection, "SELECT package, kind, subject, chosen FROM choices", |row| row.try_into())?;
    for (package, kind, subject, chosen) in chosen {
        let choices = remembered.choices.entry(package).or_default();
        match kind.as_str() {
            "granted" => drop(choices.granted.insert(subject, chosen)),
            "enabled" => drop(choices.enabled.insert(subject, chosen)),
            "suspended" => choices.suspended = chosen,
            "stopped" => choices.stopped = Some(chosen),
            _ => {}
        }
    }
    Ok(remembered)
}

impl StateDir {
    /// The change and its line in the log are on the disk together, or neither is.
    pub(crate) fn record(&self, actor: &str, package: &str, edit: &Edit) -> io::Result<()> {
        self.begin_remembering()?;
        let (change, detail) = edit.describe();
        self.database()?.write(|transaction| {
            apply(transaction, package, edit)?;
            transaction.execute(
                "INSERT INTO changes VALUES (NULL, strftime('%Y-%m-%dT%H:%M:%SZ'), ?, ?, ?, ?)",
                [actor, change, package, &detail],
            )?;
            transaction
                .execute("DELETE FROM changes WHERE id <= ?", [transaction.last_insert_rowid() - MOST_LOGGED])?;
            Ok(())
        })
    }

    pub(crate) fn recall(&self) -> io::Result<Remembered> {
        self.database()?.read(recall)
    }

    /// Oldest first.
    pub(crate) fn changes(&self) -> io::Result<Vec<LoggedChange>> {
        self.database()?.read(|connection| {
            rows(connection, "SELECT at, actor, change, package, detail FROM changes ORDER BY id", |row| {
                let (at, by, change, package, detail) = row.try_into()?;
                Ok(LoggedChange { at, by, change, package, detail })
            })
        })
    }

    pub(crate) fn note_wiped(&self, package: &str) -> io::Result<()> {
        self.database()?
            .write(|transaction| transaction.execute("DELETE FROM wipes WHERE package = ?", [package]).map(drop))
    }

    /// Drops the grants for which `has_lapsed` holds of the package and the permission.
    pub(crate) fn drop_grants(&self, has_lapsed: impl Fn(&str, &str) -> bool) -> io::Result<()> {
        let database = self.database()?;
        let query = "SELECT package, subject FROM choices WHERE kind = 'granted' AND chosen";
        let granted: Vec<(String, String)> =
            database.read(|connection| rows(connection, query, |row| row.try_into()))?;
        for (package, permission) in granted.iter().filter(|(package, permission)| has_lapsed(package, permission)) {
            let statement = "DELETE FROM choices WHERE package = ? AND kind = 'granted' AND subject = ?";
            database.write(|transaction| transaction.execute(statement, [package, permission]))?;
        }
        Ok(())
    }

    /// The signer that each package's data is bound to. A folder keeps these whether or not it remembers.
    pub(crate) fn owners(&self) -> io::Result<BTreeMap<String, Owner>> {
        self.database()?.read(|connection| {
            rows(connection, "SELECT package, key, version FROM owners", |row| {
                Ok((row.get(0)?, Owner { key: row.get(1)?, version: row.get(2)? }))
            })
        })
    }

    pub(crate) fn set_owners(&self, owners: &BTreeMap<String, Owner>) -> io::Result<()> {
        if self.is_temporary() || self.owners()? == *owners {
            return Ok(());
        }
        self.database()?.write(|transaction| {
            transaction.execute("DELETE FROM owners", [])?;
            for (package, owner) in owners {
                put_owner(transaction, package, owner)?;
            }
            Ok(())
        })
    }
}
