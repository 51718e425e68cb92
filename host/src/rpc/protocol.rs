//! The messages of JSON-RPC 2.0.

use serde::Serialize;
use serde_json::{Value, json};

use crate::report::Why;
use crate::text::{Place, clip};
use crate::{Error, LoadError, Refusal};

pub(super) const PARSE_ERROR: i32 = -32700;
pub(super) const INVALID_REQUEST: i32 = -32600;
pub(super) const METHOD_NOT_FOUND: i32 = -32601;
pub(super) const INVALID_PARAMS: i32 = -32602;
const REFUSED: i32 = 1;
const UNUSABLE: i32 = 2;
pub(super) const BUSY: i32 = 3;

pub(super) type Answer = Result<Value, RpcError>;

#[derive(Serialize)]
pub(crate) struct RpcError {
    code: i32,
    pub message: String,
    #[serde(skip_serializing_if = "Value::is_null")]
    pub data: Value,
}

impl RpcError {
    pub(super) fn new(code: i32, message: impl ToString) -> Self {
        Self { code, message: clip(&message.to_string(), 8192).into(), data: Value::Null }
    }

    /// Whether the request itself is at fault.
    pub(crate) fn is_invalid(&self) -> bool {
        self.code < 0
    }

    /// `data` has the `reason` and the `why`.
    pub(crate) fn refused(data: Value) -> Self {
        let [reason, text] = [&data["reason"], &data["why"]["text"]].map(|part| part.as_str().unwrap_or_default());
        Self { message: format!("{reason}: {text}"), code: REFUSED, data }
    }
}

impl From<Refusal> for RpcError {
    fn from(refusal: Refusal) -> Self {
        Self::refused(json!({ "reason": refusal, "why": Why::new(refusal.advice(), Place::default(), "") }))
    }
}

impl From<LoadError> for RpcError {
    fn from(error: LoadError) -> Self {
        Self::new(UNUSABLE, error)
    }
}

impl From<Error> for RpcError {
    fn from(error: Error) -> Self {
        if let Error::Refused(refusal) = error { refusal.into() } else { Self::new(UNUSABLE, error) }
    }
}

pub(super) fn response(id: Value, answer: Answer) -> Value {
    let mut response = json!({ "jsonrpc": "2.0", "id": id });
    match answer {
        Ok(result) => response["result"] = result,
        Err(error) => response["error"] = json!(error),
    }
    response
}

pub(super) enum Incoming {
    /// Without an id it is a notification, and gets no response.
    Request {
        id: Option<Value>,
        method: String,
        params: Value,
    },
    /// It is never answered, however malformed: the client would take that id for one of its own.
    Response {
        id: Value,
        outcome: Result<Value, Value>,
    },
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
            let malformed = |flaw| Err(json!({ "message": format!("its answer has no {flaw}") }));
            let outcome = match (error.filter(|error| !error.is_null()), result) {
                (Some(error), _) => Err(error),
                _ if !has_version => malformed(r#""jsonrpc": "2.0""#),
                (None, Some(result)) => Ok(result),
                (None, None) if has_null_error => Ok(Value::Null),
                (None, None) => malformed("`result`; write null for no edits"),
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
