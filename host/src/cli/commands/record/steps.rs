//! The steps that repeat one recorded send.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::cli::support::output::items;

/// Past the default deadline, so that a delivery that met it does so again.
const WITHIN: &str = "10m";

pub(super) struct Steps<'a> {
    omitted: &'a [String],
    never_met: Vec<&'a String>,
    /// When the scenario's clock was last brought up to the host's.
    clock_ms: Option<u64>,
    /// The application's receivers that the scenario has, each with its script.
    scripts: HashMap<String, Value>,
}

impl<'a> Steps<'a> {
    pub(super) fn new(omitted: &'a [String]) -> Self {
        Self { omitted, never_met: omitted.iter().collect(), clock_ms: None, scripts: HashMap::new() }
    }

    /// The extras to leave out that no send has had.
    pub(super) fn never_met(&self) -> &[&String] {
        &self.never_met
    }

    /// `receivers` are those that the application has registered.
    pub(super) fn of(&mut self, recorded: &Value, receivers: &Value) -> Vec<Value> {
        let (mut send, mut expect) = (recorded["send"].clone(), recorded["expect"].clone());
        for holder in ["", "/initial"] {
            send.pointer_mut(&format!("{holder}/extras")).into_iter().for_each(|extras| self.prepare(extras));
        }
        expect.pointer_mut("/result/extras").into_iter().for_each(|extras| self.prepare(extras));
        if send["extras"] == json!({}) {
            send["extras"] = Value::Null;
        }
        let mut steps: Vec<_> = self.pause(recorded["at_ms"].as_u64().unwrap_or(0)).into_iter().collect();
        steps.extend(self.stand_in_for_application(&mut expect, items(&recorded["order"]), items(receivers)));
        steps.push(json!({ "send": send, "within": WITHIN, "expect": expect }));
        steps
    }

    /// So that timers fire and quarantines end, as they did.
    fn pause(&mut self, now_ms: u64) -> Option<Value> {
        let clock = self.clock_ms.get_or_insert(now_ms);
        let seconds = now_ms.saturating_sub(*clock) / 1000;
        *clock += seconds * 1000;
        (seconds > 0).then(|| json!({ "advance": format!("{seconds}s") }))
    }

    /// What the application's own receivers do is not known. One that had the last word is given the recorded result.
    /// After one that had not, the result is not checked.
    fn stand_in_for_application(&mut self, expect: &mut Value, order: &[Value], receivers: &[Value]) -> Vec<Value> {
        let is_own = |receiver: &Value| receiver.as_str().is_some_and(|name| name.starts_with("host/"));
        let (result, last) = (expect["result"].clone(), order.last().filter(|last| is_own(last)));
        if last.is_none() && order.iter().any(is_own) {
            expect["result"] = Value::Null;
        }
        let is_gone =
            |name: &String| !receivers.iter().any(|it| it["receiver"] == **name) && !order.iter().any(|it| it == name);
        let gone: Vec<_> = self.scripts.keys().filter(|name| is_gone(name)).cloned().collect();
        let mut steps = Vec::new();
        for name in gone {
            self.scripts.remove(&name);
            steps.push(json!({ "unregister": { "name": name.trim_start_matches("host/") } }));
        }
        for receiver in receivers {
            let name = receiver["receiver"].as_str().unwrap_or_default();
            let does = match last.filter(|last| **last == name && !result.is_null()) {
                Some(_) => {
                    json!({ "code": result["code"], "data": result["data"], "extras": result["extras"], "abort": result["aborted"] })
                }
                None => json!({}),
            };
            if self.scripts.insert(name.into(), does.clone()).as_ref() != Some(&does) {
                let register = |filter: &Value| {
                    json!({ "register": {
                        "name": name.trim_start_matches("host/"),
                        "filter": filter,
                        "user": receiver["user"],
                        "exported": receiver["exported"],
                        "permission": receiver["permission"],
                        "does": does,
                    } })
                };
                steps.extend(items(&receiver["filters"]).iter().map(register));
            }
        }
        steps
    }

    fn prepare(&mut self, extras: &mut Value) {
        for path in self.omitted {
            if remove_anywhere(extras, path) > 0 {
                self.never_met.retain(|other| *other != path);
            }
        }
        if !fits_toml(extras) {
            *extras = extras.to_string().into();
        }
    }
}

fn remove_anywhere(value: &mut Value, path: &str) -> usize {
    match value {
        Value::Array(items) => items.iter_mut().map(|item| remove_anywhere(item, path)).sum(),
        Value::Object(map) => {
            let deeper: usize = map.values_mut().map(|inner| remove_anywhere(inner, path)).sum();
            deeper + remove(value, path)
        }
        _ => 0,
    }
}

/// A path goes through maps, and through each item of a list. Returns how many values it has removed.
fn remove(value: &mut Value, path: &str) -> usize {
    match value {
        Value::Array(items) => items.iter_mut().map(|item| remove(item, path)).sum(),
        Value::Object(map) => {
            let mut removed = usize::from(map.remove(path).is_some());
            for (key, inner) in map {
                if let Some(rest) = path.strip_prefix(key.as_str()).and_then(|rest| rest.strip_prefix('.')) {
                    removed += remove(inner, rest);
                }
            }
            removed
        }
        _ => 0,
    }
}

fn fits_toml(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Number(number) => number.is_i64() || number.is_f64(),
        Value::Array(items) => items.iter().all(fits_toml),
        Value::Object(map) => map.values().all(fits_toml),
        _ => true,
    }
}
