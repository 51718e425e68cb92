//! The named values that an intent or a result carries.

use super::Value;

/// Holds up to 24 bytes in place, which spares a typical payload half its allocations.
pub(super) type Key = compact_str::CompactString;

fn entry(key: impl Into<String>, value: impl Into<Value>) -> (Key, Value) {
    (Key::from_string_buffer(key.into()), value.into())
}

/// Named values, in the order of their keys. Maps and lists in them may nest 64 deep.
///
/// ```
/// use wasmcast::{Extras, Value};
///
/// let payload = serde_json::json!({ "action": "opened", "repository": { "private": false, "topics": ["wasm"] } });
/// let extras = Extras::from_serde(&payload)?;
/// assert_eq!(extras.at("repository.private"), Some(&Value::Bool(false)));
/// assert_eq!(extras.to_serde::<serde_json::Value>()?, payload);
/// # Ok::<(), wasmcast::ConvertError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extras(Vec<(Key, Value)>);

impl Extras {
    /// No extras.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    fn position(&self, key: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(other, _)| other.as_str().cmp(key))
    }

    /// The value under `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.position(key).ok().map(|at| &self.0[at].1)
    }

    /// The value at a path through maps, such as `repository.owner.login`. An extra whose own name has the dots is
    /// found only if there is none named as the first part.
    pub fn at(&self, path: &str) -> Option<&Value> {
        let mut keys = path.split('.');
        match self.get(keys.next()?) {
            Some(first) => keys.try_fold(first, |value, key| value.as_map()?.get(key)),
            None => self.get(path),
        }
    }

    /// The value under `key`, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_text()
    }

    /// The value under `key`, if it is an integer.
    pub fn int(&self, key: &str) -> Option<i64> {
        self.get(key)?.as_int()
    }

    /// The value under `key`, if it is a float or an integer.
    pub fn float(&self, key: &str) -> Option<f64> {
        self.get(key)?.as_float()
    }

    /// The value under `key`, if it is a boolean.
    pub fn bool(&self, key: &str) -> Option<bool> {
        self.get(key)?.as_bool()
    }

    /// The value under `key`, if it is bytes.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        if let Value::Bytes(bytes) = self.get(key)? { Some(bytes) } else { None }
    }

    /// The value under `key`, if it is a list of text.
    pub fn texts(&self, key: &str) -> Option<&[String]> {
        if let Value::TextList(texts) = self.get(key)? { Some(texts) } else { None }
    }

    /// Sets `key`, replacing its old value.
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Value>) {
        let (key, value) = entry(key, value);
        match self.position(&key) {
            Ok(at) => self.0[at].1 = value,
            Err(at) => self.0.insert(at, (key, value)),
        }
    }

    /// Removes `key` and returns its value.
    pub fn remove(&mut self, key: &str) -> Option<Value> {
        self.position(key).ok().map(|at| self.0.remove(at).1)
    }

    /// Every key and value.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value))
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The bytes that are allocated for entries which it does not have.
    pub(super) fn spare_bytes(&self) -> usize {
        (self.0.capacity() - self.0.len()) * size_of::<(Key, Value)>()
    }

    /// Of two values under one key, the later stays.
    pub(super) fn from_entries(mut entries: Vec<(Key, Value)>) -> Self {
        if !entries.is_sorted_by(|a, b| a.0 < b.0) {
            entries.reverse();
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            entries.dedup_by(|older, newest| older.0 == newest.0);
        }
        Self(entries)
    }
}

/// Of two values under one key, the later stays.
impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Extras {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self::from_entries(pairs.into_iter().map(|(key, value)| entry(key, value)).collect())
    }
}

impl<K: Into<String>, V: Into<Value>> Extend<(K, V)> for Extras {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        self.0.extend(pairs.into_iter().map(|(key, value)| entry(key, value)));
        *self = Self::from_entries(std::mem::take(&mut self.0));
    }
}

impl IntoIterator for Extras {
    type Item = (String, Value);
    type IntoIter = std::vec::IntoIter<(String, Value)>;

    fn into_iter(self) -> Self::IntoIter {
        let entries: Vec<_> = self.0.into_iter().map(|(key, value)| (key.into_string(), value)).collect();
        entries.into_iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_later_value_of_a_key_stays() {
        let extras: Extras = [("b", 1), ("a", 2), ("b", 3)].into_iter().collect();
        assert_eq!(extras.iter().collect::<Vec<_>>(), [("a", &Value::Int(2)), ("b", &Value::Int(3))]);
    }

    #[test]
    fn a_name_with_dots_cannot_stand_in_for_a_path() {
        let extras: Extras =
            serde_json::from_str(r#"{"a": {"b": 1}, "a.b": 2, "a.c": 3, "x.y": 4, "l": [{}]}"#).unwrap();
        let found = ["a.b", "a.c", "x.y", "a.b.c", "l.0"].map(|path| extras.at(path).and_then(Value::as_int));
        assert_eq!(found, [Some(1), None, Some(4), None, None]);
    }
}
