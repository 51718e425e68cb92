//! TOML for people to read and edit: a table for each top-level thing and each step, and all else on one line.

use serde_json::{Map, Value};

use super::inert_json;

/// These lists of tables get a heading for each item.
const SECTIONS: [&str; 5] = ["package", "test", "step", "firewall", "permission"];

/// Null stands for a key that is left out, and so does an empty list anywhere but under `expect` and `extras`.
pub(crate) fn write_toml(document: &Value) -> String {
    let mut text = String::new();
    write_table(&mut text, "", document.as_object().unwrap_or(&Map::new()));
    text.trim_start().into()
}

/// One `[[heading]]` and what is under it.
pub(crate) fn write_section(heading: &str, table: &Value) -> String {
    let mut text = format!("\n[[{heading}]]\n");
    write_table(&mut text, &format!("{heading}."), table.as_object().unwrap_or(&Map::new()));
    text
}

fn write_table(text: &mut String, path: &str, table: &Map<String, Value>) {
    let is_section = |key: &str, value: &Value| match value {
        Value::Array(items) => SECTIONS.contains(&key) && path != "package." && items.iter().all(Value::is_object),
        Value::Object(_) => key == "policy" || key == "packages",
        _ => false,
    };
    let (mut sections, mut lines): (Vec<_>, Vec<_>) = table.iter().partition(|(key, value)| is_section(key, value));
    lines.sort_by_key(|(key, _)| (*key != "name", *key == "expect"));
    for (key, value) in lines {
        *text += &entry(key, value, false).map(|line| line + "\n").unwrap_or_default();
    }
    sections.sort_by_key(|(key, _)| *key != "policy");
    for (key, value) in sections {
        match value {
            Value::Object(inner) => {
                *text += &format!("\n[{path}{key}]\n");
                write_table(text, &format!("{path}{key}."), inner);
            }
            _ => value
                .as_array()
                .into_iter()
                .flatten()
                .for_each(|item| *text += &write_section(&format!("{path}{key}"), item)),
        }
    }
}

fn quoted(text: &str) -> String {
    // TOML's escapes are JSON's.
    inert_json(Value::from(text).to_string())
}

/// `is_exact` keeps empty lists.
fn entry(key: &str, value: &Value, is_exact: bool) -> Option<String> {
    let is_bare = !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let is_exact = is_exact || key == "expect" || key == "extras";
    if value.is_null() || !is_exact && value.as_array().is_some_and(Vec::is_empty) {
        return None;
    }
    Some(format!("{} = {}", if is_bare { key.into() } else { quoted(key) }, inline(value, is_exact)))
}

fn inline(value: &Value, is_exact: bool) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(|it| inline(it, is_exact)).collect::<Vec<_>>().join(", "))
        }
        Value::Object(table) => {
            let entries: Vec<_> = table.iter().filter_map(|(key, value)| entry(key, value, is_exact)).collect();
            if entries.is_empty() { "{}".into() } else { format!("{{ {} }}", entries.join(", ")) }
        }
        other => other.to_string(),
    }
}
