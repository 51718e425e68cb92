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
    /// Bytes.
    Bytes(Vec<u8>),
    /// A list of text.
    TextList(Vec<String>),
    /// A list of integers.
    IntList(Vec<i64>),
    /// A list of floats.
    FloatList(Vec<f64>),
}

macro_rules! convertible {
    ($($member:ident: $($source:ty),+;)*) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$member(value.into())
            }
        }
    )+)*};
}

convertible! {
    Text: String, &str, &String;
    Int: i64, i32, u32;
    Float: f64;
    Bool: bool;
    Bytes: Vec<u8>, &[u8];
    TextList: Vec<String>;
    IntList: Vec<i64>;
    FloatList: Vec<f64>;
}

impl From<Vec<&str>> for Value {
    fn from(texts: Vec<&str>) -> Self {
        texts.into_iter().map(str::to_owned).collect::<Vec<_>>().into()
    }
}

/// Named values, in the order of their keys. A typed getter gives `None` for a value of another type.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extras(pub(crate) Vec<(String, Value)>);

macro_rules! getter {
    ($(#[$doc:meta])* $name:ident -> $output:ty { $($pattern:pat $(if $guard:expr)? => $value:expr),+ }) => {
        $(#[$doc])*
        pub fn $name(&self, key: &str) -> Option<$output> {
            match self.get(key)? {
                $($pattern $(if $guard)? => Some($value),)+
                _ => None,
            }
        }
    };
}

impl Extras {
    /// The value under `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.iter().find(|(other, _)| *other == key).map(|(_, value)| value)
    }

    getter!(/** Text. */ text -> &str { Value::Text(text) => text });
    getter!(/** An integer. */ int -> i64 { Value::Int(number) => *number });
    getter!(/** A float. */ float -> f64 { Value::Float(number) => *number });
    getter!(/** A boolean. */ bool -> bool { Value::Bool(truth) => *truth });
    getter!(/** Bytes. */ bytes -> &[u8] { Value::Bytes(bytes) => bytes });
    getter!(/** A list of text. */ texts -> &[String] { Value::TextList(texts) => texts });
    // JSON and TOML cannot say what an empty list is a list of.
    getter!(/** A list of integers. */ ints -> &[i64] { Value::IntList(ints) => ints, Value::TextList(none) if none.is_empty() => &[] });
    getter!(/** A list of floats. */ floats -> &[f64] { Value::FloatList(floats) => floats, Value::TextList(none) if none.is_empty() => &[] });

    /// Sets `key`, replacing its old value.
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Value>) {
        let key = key.into();
        self.remove(&key);
        self.0.insert(self.0.partition_point(|(other, _)| *other < key), (key, value.into()));
    }

    /// Removes `key` and returns its value.
    pub fn remove(&mut self, key: &str) -> Option<Value> {
        let at = self.iter().position(|(other, _)| other == key)?;
        Some(self.0.remove(at).1)
    }

    /// Every key and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (&**key, value))
    }
}

#[cfg(feature = "serde")]
impl Extras {
    /// Reads a value that is stored under `key` as JSON text.
    pub fn json<T: serde::de::DeserializeOwned>(&self, key: &str) -> Result<T, serde_json::Error> {
        let missing = || serde::de::Error::custom(format!("there is no text extra `{key}`"));
        serde_json::from_str(self.text(key).ok_or_else(missing)?)
    }
}

#[cfg(feature = "serde")]
impl Value {
    /// Any serde value, as JSON text. [`Extras::json`] reads it back.
    pub fn json(value: &impl serde::Serialize) -> Result<Self, serde_json::Error> {
        serde_json::to_string(value).map(Self::Text)
    }
}
