//! Crashes that belong to no delivery.

use serde::{Deserialize, Serialize};

use super::Failure;
use crate::text::named_enum;

named_enum! {
    /// A call into a guest that is not a delivery.
    pub(crate) enum Callback {
        Timer = "timer",
        Result = "result",
    }
}

/// A crash in a timer or a result callback, which fails no delivery.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct CallbackCrash {
    #[serde(skip)]
    pub package: String,
    pub process: String,
    pub callback: Callback,
    pub reason: Failure,
    /// The panic message or the like, with control characters escaped.
    pub message: String,
}
