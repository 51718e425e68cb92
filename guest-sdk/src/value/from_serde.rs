//! Makes values of the application's own types, with the same outcome as by way of JSON text.

use std::fmt;

use serde::Serialize;
use serde::ser::{self, Error as _};

use super::{Extras, Key, Value};

/// A value and a serde type do not fit each other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConvertError(Box<Misfit>);

// Boxed, so that a result is no larger than its value.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Misfit {
    /// The keys that lead to the misfit, innermost first.
    path: Vec<String>,
    message: String,
}

impl ConvertError {
    pub(crate) fn under(mut self, key: impl Into<String>) -> Self {
        self.0.path.push(key.into());
        self
    }
}

impl fmt::Display for ConvertError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.path.is_empty() {
            let keys: Vec<_> = self.0.path.iter().rev().map(String::as_str).collect();
            write!(f, "at `{}`: ", keys.join(".").escape_debug())?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for ConvertError {}

impl ser::Error for ConvertError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(Box::new(Misfit { path: Vec::new(), message: message.to_string() }))
    }
}

impl serde::de::Error for ConvertError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        ser::Error::custom(message)
    }
}

impl Value {
    /// Any serde value, with its structure.
    pub fn from_serde<T: Serialize + ?Sized>(value: &T) -> Result<Self, ConvertError> {
        value.serialize(Writer::Inner)
    }
}

impl Extras {
    /// An extra for each field of a struct, or each entry of a map such as a JSON object.
    pub fn from_serde<T: Serialize + ?Sized>(value: &T) -> Result<Self, ConvertError> {
        match value.serialize(Writer::Root)? {
            Value::Map(extras) => Ok(extras),
            _ => Err(ConvertError::custom("only a struct or a map makes extras; put this value under a key")),
        }
    }
}

type Made<T = Value> = Result<T, ConvertError>;

enum Writer<'a> {
    /// The extras themselves never stand for bytes or a float.
    Root,
    Inner,
    /// Text goes straight there, without becoming a `String` first, and the value is then empty.
    Key(&'a mut Key),
}

/// The content of an enum's variant goes under the variant's name.
fn tagged(variant: Option<&str>, content: Value) -> Value {
    match variant {
        Some(name) => Value::Map([(name, content)].into_iter().collect()),
        None => content,
    }
}

macro_rules! write_as {
    ($($method:ident($source:ty) => $target:ty;)*) => {$(
        fn $method(self, value: $source) -> Made {
            Ok(<$target>::from(value).into())
        }
    )*};
}

impl ser::Serializer for Writer<'_> {
    type Ok = Value;
    type Error = ConvertError;
    type SerializeSeq = Items;
    type SerializeTuple = Items;
    type SerializeTupleStruct = Items;
    type SerializeTupleVariant = Items;
    type SerializeMap = Entries;
    type SerializeStruct = Entries;
    type SerializeStructVariant = Entries;

    write_as! {
        serialize_bool(bool) => bool;
        serialize_i8(i8) => i64;
        serialize_i16(i16) => i64;
        serialize_i32(i32) => i64;
        serialize_i64(i64) => i64;
        serialize_u8(u8) => i64;
        serialize_u16(u16) => i64;
        serialize_u32(u32) => i64;
        serialize_u64(u64) => u64;
        serialize_f32(f32) => f64;
        serialize_f64(f64) => f64;
        serialize_char(char) => String;
        serialize_bytes(&[u8]) => Vec<u8>;
    }

    #[inline]
    fn serialize_str(self, text: &str) -> Made {
        let Self::Key(key) = self else { return Ok(text.into()) };
        key.push_str(text);
        Ok(Value::Text(String::new()))
    }

    fn serialize_i128(self, number: i128) -> Made {
        let fitted = i64::try_from(number).map(Value::Int).or_else(|_| u64::try_from(number).map(Value::UInt));
        fitted.map_err(|_| ConvertError::custom(format!("{number} does not fit in 64 bits; send it as text")))
    }

    fn serialize_u128(self, number: u128) -> Made {
        let fitted = u64::try_from(number).map(Value::from);
        fitted.map_err(|_| ConvertError::custom(format!("{number} does not fit in 64 bits; send it as text")))
    }

    fn serialize_none(self) -> Made {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Made {
        inner.serialize(self)
    }

    fn serialize_unit(self) -> Made {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Made {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Made {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, inner: &T) -> Made {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, _: &'static str, _: u32, variant: &'static str, inner: &T) -> Made
    where
        T: Serialize + ?Sized,
    {
        Ok(tagged(Some(variant), Value::from_serde(inner)?))
    }

    fn serialize_seq(self, length: Option<usize>) -> Made<Items> {
        Ok(Items { variant: None, items: Vec::with_capacity(length.unwrap_or(0)) })
    }

    fn serialize_tuple(self, length: usize) -> Made<Items> {
        self.serialize_seq(Some(length))
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Made<Items> {
        self.serialize_seq(Some(length))
    }

    fn serialize_tuple_variant(self, _: &'static str, _: u32, variant: &'static str, length: usize) -> Made<Items> {
        Ok(Items { variant: Some(variant), items: Vec::with_capacity(length) })
    }

    fn serialize_map(self, length: Option<usize>) -> Made<Entries> {
        let entries = Vec::with_capacity(length.unwrap_or(0));
        Ok(Entries { variant: None, is_root: matches!(self, Self::Root), entries })
    }

    fn serialize_struct(self, _: &'static str, length: usize) -> Made<Entries> {
        self.serialize_map(Some(length))
    }

    fn serialize_struct_variant(self, _: &'static str, _: u32, variant: &'static str, length: usize) -> Made<Entries> {
        Ok(Entries { variant: Some(variant), is_root: false, ..self.serialize_map(Some(length))? })
    }
}

struct Items {
    variant: Option<&'static str>,
    items: Vec<Value>,
}

macro_rules! collect_items {
    ($($kind:ident::$method:ident),*) => {$(
        impl ser::$kind for Items {
            type Ok = Value;
            type Error = ConvertError;

            fn $method<T: Serialize + ?Sized>(&mut self, item: &T) -> Made<()> {
                self.items.push(Value::from_serde(item)?);
                Ok(())
            }

            fn end(self) -> Made {
                Ok(tagged(self.variant, self.items.into()))
            }
        }
    )*};
}

collect_items!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

struct Entries {
    variant: Option<&'static str>,
    is_root: bool,
    entries: Vec<(Key, Value)>,
}

// An entry is filled where it stays. The processor stalls on moving one that has just been written.
impl ser::SerializeMap for Entries {
    type Ok = Value;
    type Error = ConvertError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Made<()> {
        let last = self.entries.len();
        self.entries.push((Key::default(), Value::Null));
        let (place, _) = &mut self.entries[last];
        match key.serialize(Writer::Key(place))? {
            Value::Text(text) if text.is_empty() => {}
            Value::Text(text) => place.push_str(&text),
            Value::Int(number) => place.push_str(&number.to_string()),
            Value::UInt(number) => place.push_str(&number.to_string()),
            _ => return Err(ConvertError::custom("the keys of a map must be text or integers")),
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Made<()> {
        let (key, place) = self.entries.last_mut().ok_or_else(|| ConvertError::custom("a value has no key"))?;
        *place = Value::from_serde(value).map_err(|error| error.under(key.as_str()))?;
        Ok(())
    }

    fn end(self) -> Made {
        let map = Extras::from_entries(self.entries);
        Ok(tagged(self.variant, if self.is_root { Value::Map(map) } else { Value::from_written_map(map) }))
    }
}

macro_rules! collect_fields {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Entries {
            type Ok = Value;
            type Error = ConvertError;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Made<()> {
                ser::SerializeMap::serialize_entry(self, key, value)
            }

            fn end(self) -> Made {
                ser::SerializeMap::end(self)
            }
        }
    )*};
}

collect_fields!(SerializeStruct, SerializeStructVariant);
