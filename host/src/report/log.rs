//! What a guest logged.

use serde::{Deserialize, Serialize};

use crate::text::named_enum;

named_enum! {
    /// How a guest marked a line. Standard output is `Info` and standard error `Warn`.
    pub enum LogLevel {
        /// Something failed.
        Error = "error",
        /// Something looks wrong.
        Warn = "warn",
        /// Ordinary progress.
        Info = "info",
        /// Detail for the author.
        Debug = "debug",
        /// Fine detail for the author.
        Trace = "trace",
    }
}

/// One line of a guest's output.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub struct LogLine {
    pub(crate) level: LogLevel,
    pub(crate) text: String,
    /// The sandbox wrote it. A guest can write the same text, but cannot set this.
    #[serde(skip)]
    pub(crate) is_denial: bool,
}

impl LogLine {
    /// How the guest marked it.
    pub fn level(&self) -> LogLevel {
        self.level
    }

    /// The text, with control characters escaped.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// What it counts towards `log-size`: empty lines are not free.
    pub(crate) fn weight(&self) -> u64 {
        self.text.len() as u64 + 16
    }

    pub(crate) fn cut_notice() -> Self {
        Self { level: LogLevel::Warn, text: "[output cut at the `log-size` limit]".into(), is_denial: false }
    }
}
