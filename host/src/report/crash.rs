use serde::Serialize;

use super::Failure;

/// A crash in a timer or a result callback, for which no delivery takes the blame.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct CallbackCrash {
    #[serde(skip)]
    pub package: String,
    pub process: String,
    /// `timer` or `result`.
    pub callback: &'static str,
    pub reason: Failure,
    /// Already escaped.
    pub message: String,
}
