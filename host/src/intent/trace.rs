//! [`TraceContext`], which is a position in a distributed trace.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::text::units::parsed;
use crate::text::{clip, escape};

/// The length up to which W3C Trace Context asks that `tracestate` is passed on.
const MAX_STATE_LEN: usize = 512;
const SAMPLED: u8 = 1;

/// A position in a distributed trace, in the format of [W3C Trace Context](https://www.w3.org/TR/trace-context/).
///
/// Parse it from the value of a `traceparent` header, and pass it to
/// [`Broadcast::trace_context`](crate::Broadcast::trace_context). `Display` gives the header's value.
///
/// # Example
///
/// ```
/// use wasmcast::{Broadcast, Filter, Host, Intent, TraceContext};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let host = Host::builder().build().await?;
/// let _registration = host.register(Filter::new("org.example.PAY"), |delivery| {
///     let trace_id = delivery.trace_context().map(|context| context.trace_id()).unwrap_or_default();
///     delivery.set_result(delivery.result().with_data(trace_id)).expect("the result is small");
/// })?;
///
/// let context: TraceContext = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01".parse()?;
/// let report = host.send(Broadcast::new(Intent::new("org.example.PAY")).ordered().trace_context(context)).await?;
/// assert_eq!(report.result().data(), Some("4bf92f3577b34da6a3ce929d0e0e4736"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceContext {
    pub(crate) trace: u128,
    pub(crate) span: u64,
    flags: u8,
    state: Option<Arc<str>>,
}

impl TraceContext {
    /// Returns the context of a span that begins a trace. Neither id may be zero.
    pub(crate) fn root(trace: u128, span: u64) -> Self {
        Self { trace, span, flags: 0, state: None }
    }

    /// Adds the value of a `tracestate` header, which tracing systems use for data of their own. By default there is
    /// none.
    ///
    /// As the standard allows, malformed entries are left out, and so are entries that do not fit in 512 characters.
    pub fn with_state(self, tracestate: &str) -> Self {
        let is_printable = |entry: &str| entry.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        let has_value =
            |entry: &str| entry.split_once('=').is_some_and(|(key, value)| !key.is_empty() && !value.is_empty());
        let mut kept = String::new();
        for entry in tracestate.split(',').map(|entry| entry.trim_matches([' ', '\t'])) {
            let separator = if kept.is_empty() { "" } else { "," };
            if kept.len() + separator.len() + entry.len() <= MAX_STATE_LEN && is_printable(entry) && has_value(entry) {
                kept.extend([separator, entry]);
            }
        }
        Self { state: (!kept.is_empty()).then(|| kept.into()), ..self }
    }

    /// Returns the value for a `tracestate` header, if there is one.
    pub fn state(&self) -> Option<&str> {
        self.state.as_deref()
    }

    /// Returns the id of the trace, as 32 hexadecimal digits.
    pub fn trace_id(&self) -> String {
        format!("{:032x}", self.trace)
    }

    pub(crate) fn is_sampled(&self) -> bool {
        self.flags & SAMPLED != 0
    }

    pub(crate) fn with_sampled(self, is_sampled: bool) -> Self {
        Self { flags: self.flags & !SAMPLED | u8::from(is_sampled), ..self }
    }

    pub(crate) fn with_span(&self, span: u64) -> Self {
        Self { span, ..self.clone() }
    }

    /// Joins the two options that files and the protocol have.
    pub(crate) fn join(traceparent: Option<Self>, tracestate: Option<&str>) -> Option<Self> {
        traceparent.map(|context| context.with_state(tracestate.unwrap_or_default()))
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.trim_matches([' ', '\t']).split('-');
        let mut next_number = |digits: usize| {
            let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
            let field = fields.next().filter(|field| field.len() == digits && field.bytes().all(is_digit))?;
            u128::from_str_radix(field, 16).ok()
        };
        let (version, trace, span, flags) = (next_number(2)?, next_number(32)?, next_number(16)?, next_number(2)?);
        // A later version may add fields.
        let has_known_form = if version == 0 { fields.next().is_none() } else { version != 0xff };
        let context = Self { trace, span: span as u64, flags: flags as u8, state: None };
        (has_known_form && trace != 0 && span != 0).then_some(context)
    }
}

/// Parses the value of a `traceparent` header. The error is a message for the user.
impl FromStr for TraceContext {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).ok_or_else(|| {
            format!(
                "`{}` is not a W3C traceparent; write 00-TRACE-SPAN-FLAGS with 32, 16 and 2 lower-case hexadecimal \
                 digits, where neither TRACE nor SPAN is zero, or omit it",
                escape(&clip(text, 80))
            )
        })
    }
}

impl fmt::Display for TraceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "00-{:032x}-{:016x}-{:02x}", self.trace, self.span, self.flags)
    }
}

/// The `traceparent` of a [`TraceContext`], as files and the protocol write it. The state has a key of its own.
#[derive(Clone, Debug)]
pub(crate) struct Traceparent(pub TraceContext);

impl Serialize for Traceparent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Traceparent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer, "a W3C traceparent").map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VALID: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

    #[test]
    fn a_later_version_is_passed_on_as_version_0() {
        let later = format!("cc{}-more", &VALID[2..]);
        assert_eq!(later.parse::<TraceContext>().unwrap().to_string(), VALID);
    }

    #[test]
    fn a_malformed_traceparent_is_refused() {
        let malformed = [
            String::new(),
            VALID.to_uppercase(),
            VALID.replacen("00", "ff", 1),
            VALID.replace("0af7651916cd43dd8448eb211c80319c", &"0".repeat(32)),
            VALID.replace("b7ad6b7169203331", &"0".repeat(16)),
            VALID.replace("-01", "-+1"),
            format!("{VALID}-more"),
            format!("{VALID}\r\nhost: example.org"),
        ];
        for text in malformed {
            let error = text.parse::<TraceContext>().unwrap_err();
            assert!(error.contains("is not a W3C traceparent") && !error.contains('\n'), "{error}");
        }
    }

    #[test]
    fn the_state_keeps_only_whole_printable_entries_that_fit() {
        let state = format!("a=1, b=2\r\nhost: example.org,,c,long={},\td@e=4 ", "x".repeat(MAX_STATE_LEN));
        assert_eq!(VALID.parse::<TraceContext>().unwrap().with_state(&state).state(), Some("a=1,d@e=4"));
    }
}
