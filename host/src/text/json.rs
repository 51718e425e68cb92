//! JSON that is safe to show.

use serde_json::Value;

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
    let value = serde_json::json!({ "k": "\u{9b}2J\u{202e}\n" });
    let inert = inert_json(value.to_string());
    assert_eq!(inert, r#"{"k":"\u009b2J\u202e\n"}"#);
    assert_eq!(serde_json::from_str::<Value>(&inert).unwrap(), value);
}
