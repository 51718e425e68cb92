//! One extra. The host's crate and the guests' share these files, so that both sides agree on every rule.

mod from_serde;
mod json;
mod to_serde;

pub use from_serde::ConvertError;

use super::{Extras, Key};

/// One extra: any JSON value, or bytes.
///
/// With serde it reads and writes as plain JSON, with two additions. Bytes are `{"base64": "AP8="}`, and a float that
/// JSON lacks is `{"float": "inf"}`. A map that would be taken for one of those has `map:` before its text.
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
    /// A list of text, or an empty list.
    TextList(Vec<String>),
    /// A list of integers.
    IntList(Vec<i64>),
    /// A list of floats, or of floats and integers.
    FloatList(Vec<f64>),
    /// JSON's `null`.
    Null,
    /// An integer above `i64::MAX`.
    UInt(u64),
    /// Any other list.
    List(Vec<Value>),
    /// Named values.
    Map(Extras),
}

impl Value {
    /// The text, if it is text.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The integer, if it is one that `i64` holds.
    pub fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(*number),
            Self::UInt(number) => i64::try_from(*number).ok(),
            _ => None,
        }
    }

    /// Any number, as the nearest float.
    pub fn as_float(&self) -> Option<f64> {
        match self {
            Self::Float(number) => Some(*number),
            Self::Int(number) => Some(*number as f64),
            Self::UInt(number) => Some(*number as f64),
            _ => None,
        }
    }

    /// The boolean, if it is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(truth) = self { Some(*truth) } else { None }
    }

    /// The named values, if it is a map.
    pub fn as_map(&self) -> Option<&Extras> {
        if let Self::Map(map) = self { Some(map) } else { None }
    }

    /// Whether the WIT's `value` cannot hold it, so that it crosses as JSON text.
    pub(crate) fn is_structured(&self) -> bool {
        matches!(self, Self::Null | Self::UInt(_) | Self::List(_) | Self::Map(_))
    }

    /// The number, if a float holds it without loss.
    fn as_exact_float(&self) -> Option<f64> {
        match self {
            Self::Float(number) => Some(*number),
            Self::Int(number) => Some(*number as f64).filter(|float| *float as i128 == i128::from(*number)),
            _ => None,
        }
    }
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
    Map: Extras;
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        i64::try_from(number).map_or(Self::UInt(number), Self::Int)
    }
}

impl From<Vec<&str>> for Value {
    fn from(texts: Vec<&str>) -> Self {
        Self::TextList(texts.into_iter().map(String::from).collect())
    }
}

/// The narrowest kind of list that holds the items without loss.
impl From<Vec<Value>> for Value {
    fn from(items: Vec<Value>) -> Self {
        if items.iter().all(|item| item.as_text().is_some()) {
            let into_text = |item| if let Self::Text(text) = item { Some(text) } else { None };
            return Self::TextList(items.into_iter().filter_map(into_text).collect());
        }
        if let Some(ints) = items.iter().map(Self::as_int).collect() {
            return Self::IntList(ints);
        }
        match items.iter().map(Self::as_exact_float).collect() {
            Some(floats) => Self::FloatList(floats),
            None => Self::List(items),
        }
    }
}
