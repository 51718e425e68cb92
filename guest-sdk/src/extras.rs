//! The named values that an intent or a result carries.

use std::fmt;
use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};

use crate::lazy::Lazy;
use crate::{ConvertError, Value};

pub(crate) type Key = String;
type Entry = (Key, Value);

/// Named values, in the order of their keys. A typed getter gives `None` for a value of another type.
///
/// A delivery's structured extras (null, maps, other lists, and integers from 2^63) stay with the host until they are
/// needed. [`at`](Self::at), [`read`](Self::read) and [`get`](Self::get) fetch one part. Whatever needs them all, such
/// as [`iter`](Self::iter) or an edit, decodes them all. A clone is complete, however long it is kept.
///
/// ```
/// use wasmcast_guest::{Extras, Value};
///
/// let payload = serde_json::json!({ "repository": { "private": false, "topics": ["wasm"] } });
/// let extras = Extras::from_serde(&payload)?;
/// assert_eq!(extras.at("repository.private"), Some(&Value::Bool(false)));
/// assert_eq!(extras.read::<Vec<String>>("repository.topics")?, ["wasm"]);
/// # Ok::<(), wasmcast_guest::ConvertError>(())
/// ```
// Four words keep a `Value` as small as the WIT's, so that a delivery's extras are converted in place.
#[derive(Clone, Default)]
pub struct Extras {
    /// Sorted. It never changes while `lazy` is the same, which clones share.
    known: Vec<Entry>,
    lazy: Option<Arc<Lazy>>,
}

fn position(entries: &[Entry], key: &str) -> Result<usize, usize> {
    entries.binary_search_by(|(other, _)| other.as_str().cmp(key))
}

fn lookup<'a>(entries: &'a [Entry], key: &str) -> Option<&'a Value> {
    position(entries, key).ok().map(|at| &entries[at].1)
}

impl Extras {
    /// No extras.
    pub const fn new() -> Self {
        Self { known: Vec::new(), lazy: None }
    }

    /// The plain extras as the host sorts them, and the source of the others.
    pub(crate) fn from_parts(known: Vec<Entry>, lazy: Arc<Lazy>) -> Self {
        Self { known, lazy: Some(lazy) }
    }

    /// The plain extras, and the others as JSON. What was only passed on is never decoded.
    pub(crate) fn into_parts(self) -> (Vec<Entry>, String) {
        let (structured, plain): (Vec<_>, _) = self.known.into_iter().partition(|(_, value)| value.is_structured());
        if structured.is_empty() {
            return (plain, self.lazy.map(|lazy| lazy.json().into_owned()).unwrap_or_default());
        }
        let structured = Self { known: structured, lazy: None };
        (plain, serde_json::to_string(&structured).expect("JSON holds any extra"))
    }

    /// Of two values under one key, the later stays.
    pub(crate) fn from_entries(entries: Vec<Entry>) -> Self {
        Self::complete(in_order(entries))
    }

    /// All the extras there are, sorted.
    fn complete(known: Vec<Entry>) -> Self {
        let needs_room_for_floats = known.iter().any(|(_, value)| matches!(value, Value::IntList(_)));
        Self { known, lazy: needs_room_for_floats.then(|| Lazy::of(String::new())) }
    }

    fn entries(&self) -> &[Entry] {
        let whole = self.lazy.as_ref().and_then(|lazy| lazy.whole(&self.known));
        &whole.unwrap_or(self).known
    }

    fn into_entries(self) -> Vec<Entry> {
        self.lazy.and_then(|lazy| lazy.to_whole(&self.known)).map_or(self.known, |whole| whole.known)
    }

    /// The value under `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        // The host would take the dots for a path.
        if key.contains('.') {
            return lookup(&self.known, key).or_else(|| lookup(self.entries(), key));
        }
        self.at(key)
    }

    /// The value at a path through maps, such as `repository.owner.login`. An extra whose own name has the dots is
    /// found only if there is none named as the first part.
    pub fn at(&self, path: &str) -> Option<&Value> {
        let mut keys = path.split('.');
        let name = keys.next()?;
        let mut first = lookup(&self.known, name);
        if first.is_none() {
            if let Some(answer) = self.lazy.as_ref().and_then(|lazy| lazy.part(path)) {
                return answer.as_ref();
            }
            first = lookup(self.entries(), name);
        }
        match first {
            Some(first) => keys.try_fold(first, |value, key| value.as_map()?.get(key)),
            None => lookup(self.entries(), path),
        }
    }

    /// The value [at a path](Self::at), as a serde type. An `Option` is `None` if it is missing or null.
    pub fn read<T: DeserializeOwned>(&self, path: &str) -> Result<T, ConvertError> {
        match self.at(path) {
            Some(value) => value.to_serde().map_err(|error| error.under(path)),
            None => Value::Null.to_serde().map_err(|_| ConvertError::custom(format!("there is no extra `{path}`"))),
        }
    }

    /// The value under `key`, as a serde type. Text is taken to be JSON, as [`Value::json`] writes it.
    pub fn json<T: DeserializeOwned>(&self, key: &str) -> Result<T, serde_json::Error> {
        match self.get(key) {
            Some(Value::Text(text)) => serde_json::from_str(text),
            Some(value) => value.to_serde().map_err(serde_json::Error::custom),
            None => Err(serde_json::Error::custom(format!("there is no extra `{key}`"))),
        }
    }

    /// Text.
    pub fn text(&self, key: &str) -> Option<&str> {
        lookup(&self.known, key)?.as_text()
    }

    /// An integer.
    pub fn int(&self, key: &str) -> Option<i64> {
        lookup(&self.known, key)?.as_int()
    }

    /// A float, or an integer as the nearest float.
    pub fn float(&self, key: &str) -> Option<f64> {
        if let Some(value) = lookup(&self.known, key) {
            return value.as_float();
        }
        // An integer from 2^63 is structured.
        if self.lazy.as_ref()?.may_hold_number(key) { self.get(key)?.as_float() } else { None }
    }

    /// A boolean.
    pub fn bool(&self, key: &str) -> Option<bool> {
        lookup(&self.known, key)?.as_bool()
    }

    /// Bytes.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        if let Value::Bytes(bytes) = lookup(&self.known, key)? { Some(bytes) } else { None }
    }

    /// A list of text.
    pub fn texts(&self, key: &str) -> Option<&[String]> {
        if let Value::TextList(texts) = lookup(&self.known, key)? { Some(texts) } else { None }
    }

    /// A list of integers.
    pub fn ints(&self, key: &str) -> Option<&[i64]> {
        match lookup(&self.known, key)? {
            Value::IntList(ints) => Some(ints),
            // JSON and TOML cannot say what an empty list is a list of.
            Value::TextList(none) if none.is_empty() => Some(&[]),
            _ => None,
        }
    }

    /// A list of floats, or a list of integers as the nearest floats.
    pub fn floats(&self, key: &str) -> Option<&[f64]> {
        let at = position(&self.known, key).ok()?;
        match &self.known[at].1 {
            Value::FloatList(floats) => Some(floats),
            Value::IntList(_) => Some(&self.lazy.as_ref()?.floats(&self.known)[at]),
            Value::TextList(none) if none.is_empty() => Some(&[]),
            _ => None,
        }
    }

    /// Sets `key`, replacing its old value.
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Value>) {
        let key = key.into();
        let mut entries = std::mem::take(self).into_entries();
        match position(&entries, &key) {
            Ok(at) => entries[at].1 = value.into(),
            Err(at) => entries.insert(at, (key, value.into())),
        }
        *self = Self::complete(entries);
    }

    /// Removes `key` and returns its value.
    pub fn remove(&mut self, key: &str) -> Option<Value> {
        let mut entries = std::mem::take(self).into_entries();
        let removed = position(&entries, key).ok().map(|at| entries.remove(at).1);
        *self = Self::complete(entries);
        removed
    }

    /// Every key and value.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.entries().iter().map(|(key, value)| (key.as_str(), value))
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.entries().len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.known.is_empty() && self.entries().is_empty()
    }
}

impl PartialEq for Extras {
    fn eq(&self, other: &Self) -> bool {
        self.entries() == other.entries()
    }
}

impl fmt::Debug for Extras {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Extras").field(&self.entries()).finish()
    }
}

/// Of two values under one key, the later stays.
impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Extras {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self::from_entries(pairs.into_iter().map(|(key, value)| (key.into(), value.into())).collect())
    }
}

fn in_order(mut entries: Vec<Entry>) -> Vec<Entry> {
    if !entries.is_sorted_by(|a, b| a.0 < b.0) {
        entries.reverse();
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        entries.dedup_by(|older, newest| older.0 == newest.0);
    }
    entries
}

impl<K: Into<String>, V: Into<Value>> Extend<(K, V)> for Extras {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        let added = pairs.into_iter().map(|(key, value)| (key.into(), value.into()));
        *self = std::mem::take(self).into_iter().chain(added).collect();
    }
}

impl IntoIterator for Extras {
    type Item = (String, Value);
    type IntoIter = std::vec::IntoIter<(String, Value)>;

    fn into_iter(self) -> Self::IntoIter {
        self.into_entries().into_iter()
    }
}

impl Value {
    /// Any serde value, as JSON text. [`Extras::json`] reads it back. [`Value::from_serde`] keeps the structure.
    pub fn json(value: &impl serde::Serialize) -> Result<Self, serde_json::Error> {
        serde_json::to_string(value).map(Self::Text)
    }
}
