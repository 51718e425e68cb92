//! One entry of the log, collected from a `tracing` event.

use std::fmt::Debug;

use serde_json::Value;
use tracing::Level;
use tracing::field::{Field, Visit};

pub(crate) struct Line {
    pub level: Level,
    pub target: String,
    pub message: String,
    pub fields: Vec<(&'static str, Value)>,
}

impl Line {
    pub(crate) fn new(level: Level, target: &str, message: &str) -> Self {
        Self { level, target: target.into(), message: message.into(), fields: Vec::new() }
    }
}

impl From<&tracing::Event<'_>> for Line {
    fn from(event: &tracing::Event<'_>) -> Self {
        let mut line = Self::new(*event.metadata().level(), event.metadata().target(), "");
        event.record(&mut line);
        line
    }
}

impl Line {
    fn add(&mut self, field: &Field, value: impl Into<Value>) {
        match (field.name(), value.into()) {
            ("message", Value::String(message)) => self.message = message,
            // Events from libraries that use the `log` crate have these fields.
            ("log.target", Value::String(target)) => self.target = target,
            (name, _) if name.starts_with("log.") => {}
            (name, value) => self.fields.push((name, value)),
        }
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field, format!("{value:?}"));
    }
}
