//! The log lines that wait for the interpreter to take them.

use std::time::SystemTime;

use parking_lot::{Mutex, RwLock};
use serde_json::json;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata};
use tracing_subscriber::filter::Targets;

use super::{Kind, Problem};
use crate::host::{GUEST, Line};
use crate::text::{escape_json, escape_lines};
use crate::{Extras, Value};

const MAX_QUEUED_BYTES: usize = 4 << 20;
/// The approximate memory that a field uses in addition to its text.
const FIELD_OVERHEAD: usize = 64;

/// One line of the host's log. Control characters other than line breaks are escaped.
#[derive(Debug)]
pub struct LogRecord {
    /// When the host logged the line.
    pub time: SystemTime,
    /// `error`, `warn`, `info`, `debug` or `trace`.
    pub level: &'static str,
    /// The part of the host that logged the line, such as `wasmcast::guest`.
    pub target: &'static str,
    /// What happened, or the text that a plugin logged.
    pub message: String,
    /// The details, such as `package` and `reason`.
    pub fields: Extras,
}

impl LogRecord {
    fn of(event: &Event<'_>) -> Self {
        let line = Line::from(event);
        let level = match line.level {
            Level::ERROR => "error",
            Level::WARN => "warn",
            Level::INFO => "info",
            Level::DEBUG => "debug",
            _ => "trace",
        };
        let to_value = |value| match value {
            serde_json::Value::String(text) => Value::Text(escape_lines(&text)),
            other => serde_json::from_value(other).unwrap_or(Value::Null),
        };
        Self {
            time: SystemTime::now(),
            level,
            target: event.metadata().target(),
            message: escape_lines(&line.message),
            fields: line.fields.into_iter().map(|(name, value)| (name, to_value(value))).collect(),
        }
    }

    fn gap(dropped: u64) -> Self {
        Self {
            time: SystemTime::now(),
            level: "warn",
            target: "wasmcast::log",
            message: "log lines were dropped, because 4 MiB of lines were waiting for the application's logger".into(),
            fields: [("dropped", dropped)].into_iter().collect(),
        }
    }

    fn weight(&self) -> usize {
        let text_len = |value: &Value| if let Value::Text(text) = value { text.len() } else { 0 };
        let fields: usize = self.fields.iter().map(|(_, value)| FIELD_OVERHEAD + text_len(value)).sum();
        size_of::<Self>() + self.message.len() + fields
    }

    /// Returns the message and its details as one text, for a logger that does not show fields.
    pub fn to_line(&self) -> String {
        // Indent continuation lines, so that they cannot be mistaken for new entries.
        let message = self.message.replace('\n', "\n  ");
        if let (GUEST, Some(Value::Text(package))) = (self.target, self.fields.get("package")) {
            return format!("{package}: {message}");
        }
        message + &escape_json(self.fields.iter().map(|(name, value)| format!(" {name}={}", json!(value))).collect())
    }
}

/// Tells `tracing` that the most detailed level that any session wants may have changed.
pub(super) fn update_max_level() {
    // Of two concurrent updates, the one that read the older levels could otherwise finish last.
    static UPDATING: Mutex<()> = Mutex::new(());
    let _updating = UPDATING.lock();
    tracing::callsite::rebuild_interest_cache();
}

#[derive(Default)]
pub(super) struct LogQueue {
    filter: RwLock<Targets>,
    waiting: Mutex<Waiting>,
    wake: RwLock<Option<Box<dyn Fn() + Send + Sync>>>,
}

#[derive(Default)]
struct Waiting {
    records: Vec<LogRecord>,
    bytes: usize,
    dropped: u64,
}

impl LogQueue {
    pub(super) fn set_filter(&self, filter: &str) -> Result<(), Problem> {
        let invalid = |cause| Problem::new(Kind::Invalid, format!("invalid log filter {filter:?}: {cause}"));
        *self.filter.write() = filter.parse().map_err(invalid)?;
        update_max_level();
        Ok(())
    }

    pub(super) fn set_wake(&self, wake: Option<Box<dyn Fn() + Send + Sync>>) {
        *self.wake.write() = wake;
    }

    pub(super) fn wants(&self, metadata: &Metadata<'_>) -> bool {
        self.filter.read().would_enable(metadata.target(), metadata.level())
    }

    pub(super) fn max_level(&self) -> LevelFilter {
        let filter = self.filter.read();
        filter.iter().map(|(_, level)| level).chain(filter.default_level()).max().unwrap_or(LevelFilter::OFF)
    }

    pub(super) fn push(&self, event: &Event<'_>) {
        let record = LogRecord::of(event);
        let mut waiting = self.waiting.lock();
        if waiting.bytes >= MAX_QUEUED_BYTES {
            waiting.dropped += 1;
            return;
        }
        waiting.bytes += record.weight();
        waiting.records.push(record);
        let is_first = waiting.records.len() == 1;
        drop(waiting);
        if is_first && let Some(wake) = &*self.wake.read() {
            wake();
        }
    }

    pub(super) fn take(&self) -> Vec<LogRecord> {
        let Waiting { mut records, dropped, .. } = std::mem::take(&mut *self.waiting.lock());
        records.extend((dropped > 0).then(|| LogRecord::gap(dropped)));
        records
    }
}
