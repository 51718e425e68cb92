//! Formats one entry of the log, as text or as JSON.

use serde_json::Value;
use tracing::Level;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};

use super::Format;
use crate::host::{GUEST, Line};
use crate::text::{escape_json, escape_lines};

#[derive(Clone, Copy)]
pub(super) struct Style {
    pub format: Format,
    pub has_time: bool,
    pub is_coloured: bool,
}

fn now() -> String {
    let mut time = String::new();
    SystemTime.format_time(&mut Writer::new(&mut time)).ok();
    time
}

impl Style {
    pub(super) fn render(self, line: Line) -> String {
        match self.format {
            Format::Text => self.text(line),
            Format::Json => json(line),
        }
    }

    fn text(self, line: Line) -> String {
        let time = if self.has_time { now() + " " } else { String::new() };
        let level = self.level(line.level);
        let fields: String = line.fields.iter().map(|(name, value)| format!(" {name}={value}")).collect();
        let fields = escape_json(fields);
        // Indent continuation lines, so that they cannot be mistaken for new entries.
        let message = escape_lines(&line.message).replace('\n', "\n  ");
        if line.target == GUEST {
            // A plugin's text comes last, after a `|`, so that it cannot be mistaken for a host message or a field.
            return format!("{time}{level}{fields} | {message}");
        }
        format!("{time}{level} {message}{fields}")
    }

    fn level(self, level: Level) -> String {
        let colour = match level {
            Level::ERROR => 31,
            Level::WARN => 33,
            Level::INFO => 32,
            _ => 34,
        };
        if self.is_coloured { format!("\x1b[{colour}m{level:>5}\x1b[0m") } else { format!("{level:>5}") }
    }
}

fn json(line: Line) -> String {
    let common = [
        ("timestamp", Value::from(now())),
        ("level", line.level.as_str().into()),
        ("target", line.target.into()),
        ("message", line.message.into()),
    ];
    // The common keys come last, so that no field can overwrite them.
    let object: Value = line.fields.into_iter().chain(common).collect();
    escape_json(object.to_string())
}
