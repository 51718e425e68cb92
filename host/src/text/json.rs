//! JSON that is safe to show.

use serde::Serialize;
use serde_json::{Value, json};

use super::escape::{escape, is_unsafe};

/// JSON escapes only some of the characters that a terminal obeys.
pub(crate) fn inert_json(json: String) -> String {
    let needs_escape = |c: char| c != '\n' && is_unsafe(c);
    if !json.contains(needs_escape) {
        return json;
    }
    let mut inert = String::new();
    for c in json.chars() {
        if needs_escape(c) {
            inert += &format!("\\u{:04x}", c as u32);
        } else {
            inert.push(c);
        }
    }
    inert
}

/// The JSON of a struct, without the keys that are null, false or an empty list.
pub(crate) fn without_defaults(fields: &impl Serialize) -> Value {
    let mut json = json!(fields);
    if let Value::Object(keys) = &mut json {
        keys.retain(|_, value| !(value.is_null() || *value == false || value.as_array().is_some_and(Vec::is_empty)));
    }
    json
}

/// A JSON value as a reader would write it, on one line.
pub(crate) fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => escape(text).into(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        other => escape(&other.to_string()).into(),
    }
}

#[test]
fn json_keeps_its_meaning_without_steering_characters() {
    let value = json!({ "k": "\u{9b}2J\u{202e}\n" });
    let inert = inert_json(value.to_string());
    assert_eq!(inert, r#"{"k":"\u009b2J\u202e\n"}"#);
    assert_eq!(serde_json::from_str::<Value>(&inert).unwrap(), value);
}
