//! Keys and values, private to this package and user, and shared by its processes.
//!
//! Each call is atomic. A change is on the disk once it returns, and one that fails has changed nothing.
//!
//! ```
//! use wasmcast_guest::store;
//!
//! store::set("greeting", "hello")?;
//! assert_eq!(store::get_text("greeting")?.as_deref(), Some("hello"));
//! assert_eq!(store::increment("visits", 1)?, 1);
//! // Only the first to claim a key gets `true`.
//! assert!(store::compare_and_swap("seen/7", None, Some(b""))?);
//! # Ok::<(), store::Error>(())
//! ```

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

#[cfg(not(target_arch = "wasm32"))]
use crate::testing::store as host;
#[cfg(target_arch = "wasm32")]
use crate::wasm::store as host;

/// Why a call to the store failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A key has 1 to 1,024 bytes, and a prefix at most as many.
    InvalidKey,
    /// A value has at most 1 MiB.
    TooLarge,
    /// Past the `data-size` limit, which the store shares with `/data`.
    Quota,
    /// [`increment`] met a value that is not an `i64` in decimal text.
    NotANumber,
    /// The sum would not fit in an `i64`.
    Overflow,
    /// The host has no store, or its disk has failed or is full. The report says which.
    Unavailable,
    /// The value cannot be converted to or from text or JSON, for this reason.
    Convert(String),
    /// A reason that is newer than this crate, by its name.
    Other(String),
}

impl Error {
    fn convert(cause: impl fmt::Display) -> Self {
        Self::Convert(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::InvalidKey => "invalid-key",
            Self::TooLarge => "too-large",
            Self::Quota => "quota",
            Self::NotANumber => "not-a-number",
            Self::Overflow => "overflow",
            Self::Unavailable => "unavailable",
            Self::Convert(text) | Self::Other(text) => text,
        })
    }
}

impl std::error::Error for Error {}

/// Some of the keys with a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// In the order of their bytes.
    pub keys: Vec<String>,
    /// If there are more, the `after` that gives the next page.
    pub next: Option<String>,
}

/// The value, if the key is there.
pub fn get(key: &str) -> Result<Option<Vec<u8>>, Error> {
    host::get(key)
}

/// The value as UTF-8 text.
pub fn get_text(key: &str) -> Result<Option<String>, Error> {
    get(key)?.map(String::from_utf8).transpose().map_err(Error::convert)
}

/// The value, decoded from JSON.
pub fn get_json<T: DeserializeOwned>(key: &str) -> Result<Option<T>, Error> {
    get(key)?.map(|json| serde_json::from_slice(&json)).transpose().map_err(Error::convert)
}

/// Keeps bytes or text.
pub fn set(key: &str, value: impl AsRef<[u8]>) -> Result<(), Error> {
    host::set(key, value.as_ref())
}

/// Keeps a value as JSON.
pub fn set_json(key: &str, value: &(impl Serialize + ?Sized)) -> Result<(), Error> {
    set(key, serde_json::to_vec(value).map_err(Error::convert)?)
}

/// Returns whether the key was there.
pub fn delete(key: &str) -> Result<bool, Error> {
    host::delete(key)
}

/// The keys that begin with `prefix` and sort after `after`. `limit` is brought within 1 to 1,000.
pub fn list(prefix: &str, after: Option<&str>, limit: u32) -> Result<Page, Error> {
    host::list(prefix, after, limit)
}

/// Puts `value` in place of `expected`, and says whether that was there. On either side, `None` is an absent key.
pub fn compare_and_swap(key: &str, expected: Option<&[u8]>, value: Option<&[u8]>) -> Result<bool, Error> {
    host::compare_and_swap(key, expected, value)
}

/// Adds to a number that is kept as decimal text, and returns the sum. An absent key counts as 0.
pub fn increment(key: &str, amount: i64) -> Result<i64, Error> {
    host::increment(key, amount)
}
