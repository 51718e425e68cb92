//! The typed values that an intent or a result carries.

/// One extra.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Text.
    Text(String),
    /// A 64-bit integer.
    Int(i64),
    /// A 64-bit float.
    Float(f64),
    /// A boolean.
    Bool(bool),
    /// Bytes, written `{ base64 = "…" }` in TOML and JSON.
    Bytes(Vec<u8>),
    /// A list of text.
    TextList(Vec<String>),
    /// A list of integers.
    IntList(Vec<i64>),
    /// A list of floats.
    FloatList(Vec<f64>),
}

impl Value {
    fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Int(_) | Self::Float(_) | Self::Bool(_) => 8,
            Self::Bytes(bytes) => bytes.len(),
            Self::TextList(items) => items.iter().map(|item| item.len() + 8).sum(),
            Self::IntList(items) => items.len() * 8,
            Self::FloatList(items) => items.len() * 8,
        }
    }
}

macro_rules! value_from {
    ($($source:ty => $member:ident,)*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$member(value.into())
            }
        }
    )*};
}

value_from! {
    String => Text, &str => Text, &String => Text,
    i64 => Int, i32 => Int, u32 => Int,
    f64 => Float, bool => Bool,
    Vec<u8> => Bytes, &[u8] => Bytes,
    Vec<String> => TextList, Vec<i64> => IntList, Vec<f64> => FloatList,
}

impl From<Vec<&str>> for Value {
    fn from(items: Vec<&str>) -> Self {
        Self::TextList(items.into_iter().map(String::from).collect())
    }
}

/// Named values, in the order of their keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extras(Vec<(String, Value)>);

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

    /// The value under `key`, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        if let Value::Text(text) = self.get(key)? { Some(text) } else { None }
    }

    /// The value under `key`, if it is an integer.
    pub fn int(&self, key: &str) -> Option<i64> {
        if let Value::Int(number) = self.get(key)? { Some(*number) } else { None }
    }

    /// The value under `key`, if it is a float.
    pub fn float(&self, key: &str) -> Option<f64> {
        if let Value::Float(number) = self.get(key)? { Some(*number) } else { None }
    }

    /// The value under `key`, if it is a boolean.
    pub fn bool(&self, key: &str) -> Option<bool> {
        if let Value::Bool(truth) = self.get(key)? { Some(*truth) } else { None }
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
        let key = key.into();
        match self.position(&key) {
            Ok(at) => self.0[at].1 = value.into(),
            Err(at) => self.0.insert(at, (key, value.into())),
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

    /// The size that `intent-size` limits.
    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(|(key, value)| key.len() + value.size()).sum()
    }

    /// Roughly the memory in use beyond [`Self::size`], which many tiny values would otherwise hide.
    pub(crate) fn overhead(&self) -> usize {
        let items = |value: &Value| if let Value::TextList(items) = value { items.len() } else { 0 };
        self.0.iter().map(|(_, value)| 96 + 40 * items(value)).sum()
    }
}

/// Of two values under one key, the later stays.
impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Extras {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut extras = Self::new();
        extras.extend(pairs);
        extras
    }
}

impl<K: Into<String>, V: Into<Value>> Extend<(K, V)> for Extras {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        self.0.extend(pairs.into_iter().map(|(key, value)| (key.into(), value.into())));
        self.0.reverse();
        self.0.sort_by(|a, b| a.0.cmp(&b.0));
        self.0.dedup_by(|older, newest| older.0 == newest.0);
    }
}

impl IntoIterator for Extras {
    type Item = (String, Value);
    type IntoIter = std::vec::IntoIter<(String, Value)>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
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
    fn size_counts_keys_text_and_eight_per_item() {
        let mut extras = Extras::new();
        extras.insert("t", vec!["ab", "c"]);
        extras.insert("n", vec![1i64, 2]);
        extras.insert("b", true);
        assert_eq!(extras.size(), (1 + 3 + 16) + (1 + 16) + (1 + 8));
    }
}
