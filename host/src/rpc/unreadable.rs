//! Deals with lines that cannot be decoded, so that nobody waits for an answer that never comes.
//!
//! A request is refused under its own id. A reply to a delivery gets no response, so its sender could never correct it.
//! It is therefore repaired if only its Unicode is broken, which keeps a veto. Otherwise it fails its delivery at once.

use std::fmt;

use serde_json::Value;

use super::header::{Header, Kind, Scanner, is_well_formed};
use super::message::{INVALID_REQUEST, PARSE_ERROR, RpcError, batch_response, error_response};
use super::peer::Peer;
use super::{LOG, unicode};
use crate::protocol;
use crate::report::{Refusal, Rejection, Why};
use crate::text::Place;

/// The reason why a line or a message cannot be decoded.
pub(super) enum Flaw {
    TooLong,
    TooManyValues,
    TooDeep,
    BatchLength(usize),
    NotUtf8,
    LoneSurrogate,
    NumberOutOfRange,
    Syntax(String),
}

impl Flaw {
    /// Finds the flaw of well-formed JSON. This matches on the message, because serde_json's error codes are private.
    fn of(json: &[u8], cause: &serde_json::Error) -> Self {
        match cause.to_string() {
            cause if cause.starts_with("recursion limit") => Self::TooDeep,
            cause if cause.starts_with("number out of range") => Self::NumberOutOfRange,
            _ if str::from_utf8(json).is_err() => Self::NotUtf8,
            _ if unicode::replace_lone_surrogates(json).is_some() => Self::LoneSurrogate,
            cause => Self::Syntax(cause),
        }
    }

    fn to_error(&self) -> RpcError {
        match self {
            Self::TooDeep => {
                let why = Why::new(self.to_string(), Place::default(), "");
                protocol::Error::Refused(Rejection::new(Refusal::TooLarge, why)).into()
            }
            Self::TooLong | Self::TooManyValues | Self::BatchLength(_) => RpcError::new(INVALID_REQUEST, self),
            _ => RpcError::new(PARSE_ERROR, self),
        }
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooLong => {
                "the message exceeds the size limit of 16 MiB; send less data, or install a large package by its path"
            }
            Self::TooManyValues => "decoding the message would exceed the memory limit of 256 MiB; send fewer values",
            Self::TooDeep => "the message is nested too deeply; extras may be nested at most 64 levels deep",
            Self::NotUtf8 => "the message is not valid UTF-8; encode it as UTF-8, and cut text only between characters",
            Self::LoneSurrogate => {
                "the message has a lone surrogate, such as half of an emoji; cut text only between characters"
            }
            Self::NumberOutOfRange => "the message has a number that is out of range; send that number as a string",
            Self::BatchLength(count) => {
                return write!(f, "the batch has {count} messages; send 1 to 1,024 messages per batch");
            }
            Self::Syntax(cause) => return write!(f, "{cause}; send one JSON message per line"),
        })
    }
}

pub(super) enum Recovered {
    /// A message, and its id as the client wrote it if the decoded id may differ from that.
    Read(Value, Option<String>),
    /// The message has been refused. This holds the response that is still to be sent, if one is due.
    Refused(Option<String>),
}

pub(super) enum Line {
    Single(Recovered),
    Batch(Vec<Recovered>),
    /// The whole line has been refused and answered.
    Refused,
}

/// Pairs the decoded messages of a line with their ids as they were written, if decoding may have rounded one. That
/// happens to an integer of more than 64 bits.
pub(super) fn with_exact_ids(messages: Vec<Value>, line: &[u8]) -> Vec<Recovered> {
    let has_inexact_id = messages.iter().any(|message| message["id"].is_f64());
    let headers = if has_inexact_id { Scanner::of(line).headers } else { Vec::new() };
    let mut ids = headers.into_iter().map(|header| header.id);
    let pair = |message: Value| {
        let id = if message.is_object() { ids.next().flatten() } else { None };
        Recovered::Read(message, id)
    };
    messages.into_iter().map(pair).collect()
}

/// Recovers what it can from a line that failed to decode with `cause`.
pub(super) fn recover(peer: &Peer, line: &[u8], cause: &serde_json::Error, max_batch_len: usize) -> Line {
    let scanner = Scanner::of(line);
    let flaw = if !is_well_formed(line) {
        Flaw::Syntax(cause.to_string())
    } else if scanner.has_other_values || scanner.headers.is_empty() {
        Flaw::of(line, cause)
    } else if scanner.headers.len() > max_batch_len {
        Flaw::BatchLength(scanner.headers.len())
    } else {
        let mut messages = scanner.headers.into_iter().map(|header| recover_message(peer, line, header));
        return if scanner.is_batch {
            Line::Batch(messages.collect())
        } else {
            messages.next().map_or(Line::Refused, Line::Single)
        };
    };
    refuse_line(peer, scanner, &flaw);
    Line::Refused
}

fn recover_message(peer: &Peer, line: &[u8], header: Header) -> Recovered {
    let json = &line[header.span.clone()];
    let mut flaw = match serde_json::from_slice(json) {
        Ok(message) => return Recovered::Read(message, header.id),
        Err(cause) => Flaw::of(json, &cause),
    };
    if header.kind == Kind::Response && matches!(flaw, Flaw::NotUtf8 | Flaw::LoneSurrogate) {
        let repaired = unicode::repair(json);
        match serde_json::from_str(&repaired) {
            Ok(message) => {
                tracing::warn!(target: LOG, "broken characters in a client's reply were replaced by U+FFFD: {flaw}");
                return Recovered::Read(message, None);
            }
            Err(cause) => flaw = Flaw::of(repaired.as_bytes(), &cause),
        }
    }
    Recovered::Refused(refuse(peer, &header, &flaw))
}

/// Refuses every message in a line, and writes the responses.
pub(super) fn refuse_line(peer: &Peer, scanner: Scanner, flaw: &Flaw) {
    // In a line that is malformed or was not read to its end, a message that seems to have no id may have one.
    let may_hide_id = matches!(flaw, Flaw::Syntax(_) | Flaw::TooLong | Flaw::BatchLength(_));
    let (known, unknown): (Vec<_>, Vec<_>) = scanner.headers.iter().partition(|it| it.id.is_some() || !may_hide_id);
    let mut responses: Vec<_> = known.iter().filter_map(|header| refuse(peer, header, flaw)).collect();
    let has_ids = !responses.is_empty();
    if known.is_empty() || !unknown.is_empty() || scanner.is_batch && scanner.has_other_values {
        responses.push(error_response("null", flaw.to_error()));
    }
    if scanner.is_batch && has_ids {
        responses = Vec::from_iter(batch_response(responses.into_iter()));
    }
    responses.into_iter().for_each(|response| peer.write(response));
}

/// Refuses one message, and returns the response to it, if one is due.
fn refuse(peer: &Peer, header: &Header, flaw: &Flaw) -> Option<String> {
    let fail_delivery = |id: &str| {
        let cause = format!("its reply cannot be read, so no change or veto in it was applied: {flaw}");
        peer.handle_reply(&serde_json::from_str(id).unwrap_or_default(), Err(cause))
    };
    // Any other object may be data from a message that was split over lines, and its `id` then belongs to that data.
    let is_message = header.has_version || header.kind != Kind::Unknown;
    match (header.id.as_deref().filter(|_| is_message), header.kind) {
        (Some(id), Kind::Response) => {
            fail_delivery(id);
            None
        }
        // The two sides number their requests separately, so this id must not be mistaken for one of the client's.
        (Some(id), Kind::Unknown) if fail_delivery(id) => Some(error_response("null", flaw.to_error())),
        (None, Kind::Request) if !header.has_id => {
            tracing::warn!(target: LOG, "a notification was dropped: {flaw}");
            None
        }
        (id, _) => Some(error_response(id.unwrap_or("null"), flaw.to_error())),
    }
}
