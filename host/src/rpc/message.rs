//! The messages of JSON-RPC 2.0.

use std::fmt::Display;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::protocol;
use crate::report::Rejection;

pub(super) const PARSE_ERROR: i32 = -32700;
pub(super) const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const REFUSED: i32 = 1;
const UNUSABLE: i32 = 2;
const BUSY: i32 = 3;

/// The `error` member of a response. `data` is set only for a refusal.
#[derive(Serialize, Deserialize)]
pub(crate) struct RpcError {
    code: i32,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Rejection>,
}

impl RpcError {
    pub(super) fn new(code: i32, message: impl ToString) -> Self {
        Self { code, message: message.to_string(), data: None }
    }
}

impl From<protocol::Error> for RpcError {
    fn from(error: protocol::Error) -> Self {
        let message = error.to_string();
        let (code, data) = match error {
            protocol::Error::UnknownMethod(_) => (METHOD_NOT_FOUND, None),
            protocol::Error::InvalidParams(_) => (INVALID_PARAMS, None),
            protocol::Error::Refused(rejection) => (REFUSED, Some(rejection)),
            protocol::Error::Unusable(_) => (UNUSABLE, None),
            protocol::Error::Busy(_) => (BUSY, None),
        };
        Self { code, message, data }
    }
}

pub(crate) fn request(id: u64, method: &str, params: impl Serialize) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params })
}

/// Builds a client's response to a delivery.
#[cfg(feature = "cli")]
pub(crate) fn response(id: Value, outcome: Result<impl Serialize, RpcError>) -> Value {
    match outcome {
        Ok(result) => json!({ "jsonrpc": "2.0", "id": id, "result": result }),
        Err(error) => json!({ "jsonrpc": "2.0", "id": id, "error": error }),
    }
}

/// Builds a response as JSON text. `id` displays as JSON too, so that an id can be repeated exactly as it was written.
pub(super) fn response_text(id: impl Display, outcome: Result<impl Serialize, RpcError>) -> String {
    match outcome {
        Ok(result) => format!(r#"{{"id":{id},"jsonrpc":"2.0","result":{}}}"#, json!(result)),
        Err(error) => error_response(id, error),
    }
}

pub(super) fn error_response(id: impl Display, error: impl Into<RpcError>) -> String {
    format!(r#"{{"error":{},"id":{id},"jsonrpc":"2.0"}}"#, json!(error.into()))
}

/// Joins the responses to a batch. Returns `None` if there are none, since an empty array is not a valid response.
pub(super) fn batch_response(responses: impl Iterator<Item = String>) -> Option<String> {
    let responses: Vec<_> = responses.collect();
    (!responses.is_empty()).then(|| format!("[{}]", responses.join(",")))
}

/// A message from the other side of the connection.
pub(crate) enum Incoming {
    /// A request without an id is a notification, which gets no response.
    Request { id: Option<Value>, method: String, params: Value },
    /// A response is never answered, even if it is malformed, since the client would take the answer's id for that of
    /// one of its own requests.
    Response { id: Value, outcome: Result<Value, Value> },
    /// Neither a request nor a response. The value is the message's id, or null.
    Invalid(Value),
}

impl From<Value> for Incoming {
    fn from(message: Value) -> Self {
        let Value::Object(mut message) = message else { return Self::Invalid(Value::Null) };
        let [version, id, method, params, result, error] =
            ["jsonrpc", "id", "method", "params", "result", "error"].map(|key| message.remove(key));
        let has_version = version.is_some_and(|version| version == "2.0");
        let has_null_error = error.as_ref().is_some_and(Value::is_null);
        if method.is_none() && params.is_none() && (id.is_some() || result.is_some() || error.is_some()) {
            let malformed = |missing| Err(json!({ "message": format!("the response has no {missing}") }));
            let outcome = match (error.filter(|error| !error.is_null()), result) {
                (Some(error), _) => Err(error),
                _ if !has_version => malformed(r#""jsonrpc": "2.0""#),
                (None, Some(result)) => Ok(result),
                (None, None) if has_null_error => Ok(Value::Null),
                (None, None) => malformed("`result`; use null to leave the broadcast's result unchanged"),
            };
            return Self::Response { id: id.unwrap_or_default(), outcome };
        }
        match (id, method) {
            (Some(Value::Array(_) | Value::Object(_) | Value::Bool(_)), _) => Self::Invalid(Value::Null),
            (id, Some(Value::String(method))) if has_version => {
                Self::Request { id, method, params: params.unwrap_or_default() }
            }
            (id, _) => Self::Invalid(id.unwrap_or_default()),
        }
    }
}
