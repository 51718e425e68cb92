//! Warns about options of a send that have no effect. They were released without an error, so they cannot become one.

use std::collections::HashSet;

use parking_lot::Mutex;

use super::log::loggable;
use crate::host::Host;

/// After this many different warnings, the host logs no more of them.
const MAX_WARNINGS: usize = 256;

/// The options and actions that have been warned about.
#[derive(Default)]
pub(super) struct IgnoredOptions(Mutex<HashSet<(&'static str, String)>>);

impl Host {
    /// Logs `warning`, once for each action.
    #[cold]
    pub(crate) fn warn_of_ignored_option(&self, action: &str, warning: &'static str) {
        if !tracing::event_enabled!(target: "wasmcast::serve", tracing::Level::WARN) {
            return;
        }
        let action = loggable(action);
        let mut seen = self.core.log.ignored_options.0.lock();
        let is_new = seen.len() < MAX_WARNINGS && seen.insert((warning, action.clone()));
        drop(seen);
        if is_new {
            tracing::warn!(target: "wasmcast::serve", action, "{warning}");
        }
    }
}
