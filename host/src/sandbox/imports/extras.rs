//! Converts extras to and from guests. The WIT's `value` cannot hold structured values, so those travel as JSON.

use serde::Serializer;

use super::bindings::types;
use crate::intent::{Extras, Value};
use crate::report::Refusal;

/// JSON text may be this many times as long as the `intent-size` limit. Longer text is refused without being parsed.
const JSON_EXPANSION: u64 = 6;

pub(crate) fn json(value: &Value) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

pub(super) fn extras_in(extras: types::Extras) -> Extras {
    let value_in = |value| match value {
        types::Value::Text(text) => Value::Text(text),
        types::Value::Int(number) => Value::Int(number),
        types::Value::Float(number) => Value::Float(number),
        types::Value::Boolean(truth) => Value::Bool(truth),
        types::Value::Bytes(bytes) => Value::Bytes(bytes),
        types::Value::TextList(items) => Value::TextList(items),
        types::Value::IntList(items) => Value::IntList(items),
        types::Value::FloatList(items) => Value::FloatList(items),
    };
    extras.into_iter().map(|(key, value)| (key, value_in(value))).collect()
}

/// A structured value becomes JSON text.
pub(super) fn value_out(value: Value) -> types::Value {
    match value {
        Value::Text(text) => types::Value::Text(text),
        Value::Int(number) => types::Value::Int(number),
        Value::Float(number) => types::Value::Float(number),
        Value::Bool(truth) => types::Value::Boolean(truth),
        Value::Bytes(bytes) => types::Value::Bytes(bytes),
        Value::TextList(items) => types::Value::TextList(items),
        Value::IntList(items) => types::Value::IntList(items),
        Value::FloatList(items) => types::Value::FloatList(items),
        Value::Null | Value::UInt(_) | Value::List(_) | Value::Map(_) => types::Value::Text(json(&value)),
    }
}

pub(super) fn extras_out(extras: Extras) -> types::Extras {
    extras.into_iter().map(|(key, value)| (key, value_out(value))).collect()
}

/// The JSON text of each structured extra.
#[inline]
pub(crate) fn json_texts(extras: &Extras) -> Vec<String> {
    extras.iter().filter(|(_, value)| value.is_structured()).map(|(_, value)| json(value)).collect()
}

pub(crate) fn only_plain(extras: &Extras) -> Extras {
    extras.iter().filter(|(_, value)| !value.is_structured()).map(|(key, value)| (key, value.clone())).collect()
}

/// Writes the WIT's `more-extras`.
pub(super) fn more_out(extras: &Extras) -> String {
    let mut structured = extras.iter().filter(|(_, value)| value.is_structured()).peekable();
    let mut text = Vec::new();
    if structured.peek().is_some() {
        serde_json::Serializer::new(&mut text).collect_map(structured).ok();
    }
    String::from_utf8(text).unwrap_or_default()
}

/// Parses the WIT's `more-extras` or `extras-tests`. Invalid text is refused with `malformed`.
pub(super) fn parse<T>(text: &str, intent_size: u64, malformed: Refusal) -> Result<T, Refusal>
where
    T: serde::de::DeserializeOwned + Default,
{
    if text.is_empty() {
        return Ok(T::default());
    }
    if text.len() as u64 > intent_size.saturating_mul(JSON_EXPANSION) {
        return Err(Refusal::TooLarge);
    }
    let is_too_deep = |error: &serde_json::Error| error.to_string().starts_with("recursion limit");
    serde_json::from_str(text).map_err(|error| if is_too_deep(&error) { Refusal::TooLarge } else { malformed })
}

/// A guest may get a structured extra as JSON text. If the guest returns that text unchanged, this restores the value
/// from `earlier`.
pub(super) fn restore_structure(edited: &mut Extras, earlier: Extras) {
    let is_unchanged = |(key, value): &(String, Value)| {
        value.is_structured() && edited.text(key).is_some_and(|text| text == json(value))
    };
    let unchanged: Vec<_> = earlier.into_iter().filter(is_unchanged).collect();
    if !unchanged.is_empty() {
        edited.extend(unchanged);
    }
}
