//! Extras in TOML and JSON.

use std::collections::BTreeMap;
use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::de::{self, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Extras, Value};

const KINDS: &str = "text, a number, a boolean, { base64 = \"…\" }, or a list of text or of numbers";

/// JSON has no infinity or NaN, so those travel as `{"float": "inf"}`.
struct Float(f64);

impl Serialize for Float {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.is_finite() {
            return serializer.serialize_f64(self.0);
        }
        serializer.collect_map([("float", self.0.to_string())])
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(text) => text.serialize(serializer),
            Self::Int(number) => number.serialize(serializer),
            Self::Float(number) => Float(*number).serialize(serializer),
            Self::Bool(truth) => truth.serialize(serializer),
            Self::Bytes(bytes) => serializer.collect_map([("base64", BASE64_STANDARD.encode(bytes))]),
            Self::TextList(items) => items.serialize(serializer),
            Self::IntList(items) => items.serialize(serializer),
            Self::FloatList(items) => serializer.collect_seq(items.iter().copied().map(Float)),
        }
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(KINDS)
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Value, E> {
        Ok(truth.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Value, E> {
        let too_large = |_| E::custom(format!("{number} is past the largest 64-bit integer; send it as text"));
        i64::try_from(number).map(Value::Int).map_err(too_large)
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Value::TextList(Vec::new());
        while let Some(item) = items.next_element()? {
            match (&mut list, item) {
                (Value::TextList(texts), Value::Text(text)) => texts.push(text),
                (Value::TextList(none), Value::Int(number)) if none.is_empty() => list = vec![number].into(),
                (Value::TextList(none), Value::Float(number)) if none.is_empty() => list = vec![number].into(),
                (Value::IntList(ints), Value::Int(number)) => ints.push(number),
                (Value::IntList(ints), Value::Float(number)) => {
                    list = Value::FloatList(ints.iter().map(|int| *int as f64).chain([number]).collect());
                }
                (Value::FloatList(floats), Value::Float(number)) => floats.push(number),
                (Value::FloatList(floats), Value::Int(number)) => floats.push(number as f64),
                _ => return Err(A::Error::custom("an extra cannot hold this list; use only text, or only numbers")),
            }
        }
        Ok(list)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let unusable = || A::Error::custom(format!("an extra cannot hold a table or a date; use {KINDS}"));
        let value = match map.next_key::<String>()?.as_deref() {
            Some("base64") => BASE64_STANDARD
                .decode(map.next_value::<String>()?)
                .map(Value::Bytes)
                .map_err(|cause| A::Error::custom(format!("bad base64 ({cause}); use the padded standard alphabet")))?,
            Some("float") => Value::Float(map.next_value::<String>()?.parse().map_err(|_| unusable())?),
            _ => return Err(unusable()),
        };
        map.next_key::<String>()?.map_or(Ok(value), |_| Err(unusable()))
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

impl Serialize for Extras {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Extras {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(BTreeMap::<String, Value>::deserialize(deserializer)?.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_survives_json() {
        let json =
            r#"{"a":"x","b":1,"c":1.0,"d":true,"e":{"base64":"AP8="},"f":["x"],"g":[1],"h":[0.5,{"float":"-inf"}]}"#;
        let extras: Extras = serde_json::from_str(json).unwrap();
        assert_eq!(extras.get("e"), Some(&Value::Bytes(vec![0, 255])));
        assert_eq!(serde_json::to_string(&extras).unwrap(), json);
    }

    #[test]
    fn what_an_extra_cannot_hold_is_refused() {
        for json in ["null", "{}", r#"{"a":1}"#, r#"[1,"a"]"#, "[[1]]", "[true]", "18446744073709551615"] {
            assert!(serde_json::from_str::<Value>(json).is_err(), "{json}");
        }
    }
}
