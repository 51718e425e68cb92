//! Intents, the filters that match them, and the broadcasts that carry them.

mod broadcast;
mod extras;
mod extras_filter;
mod filter;
mod glob;
mod index;
mod measure;
mod message;
mod pattern;
mod receiver_path;
mod spec;
mod trace;
mod uri;
mod value;
#[cfg(test)]
mod value_tests;

pub use broadcast::{Broadcast, BroadcastResult, Users};
pub(crate) use broadcast::{Origin, Restrictions};
pub use extras::Extras;
use extras::Key;
pub(crate) use extras_filter::ExtrasFilter;
pub(crate) use filter::{Authority, ParsedIntent};
pub use filter::{Filter, FilterError, Miss};
pub(crate) use index::FilterIndex;
pub(crate) use measure::{MAX_DEPTH, Measure, is_list};
pub use message::{Flag, Intent};
pub(crate) use message::{Identity, Lane};
pub use pattern::Pattern;
pub(crate) use pattern::{PatternKind, PatternSpec};
pub(crate) use receiver_path::ReceiverPath;
pub(crate) use spec::{IdentitySpec, IntentSpec, ResultSpec, SendSpec};
pub use trace::TraceContext;
pub(crate) use trace::Traceparent;
pub(crate) use uri::decode as percent_decode;
pub use value::{ConvertError, Value};
