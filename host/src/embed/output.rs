//! A response, in the form from which a binding makes its own language's values.

use serde::Serialize;
use serde_json::json;

use super::{Kind, Problem};
use crate::Value;
use crate::protocol::Response;
use crate::protocol::results::Sent;
use crate::report::ReportJson;

/// The result of a request that succeeded.
pub enum Output {
    /// The result of `send`.
    Report(Report),
    /// The result of any other operation.
    Value(Value),
}

impl TryFrom<Response> for Output {
    type Error = Problem;

    fn try_from(response: Response) -> Result<Self, Problem> {
        Ok(match response {
            Response::Send(sent) => Self::Report(Report(sent)),
            other => Self::Value(to_value(&other)?),
        })
    }
}

/// Goes through JSON, so that a binding sees exactly what a client of the socket sees.
pub(super) fn to_value(result: &impl Serialize) -> Result<Value, Problem> {
    serde_json::from_value(json!(result)).map_err(|cause| Problem::new(Kind::Unusable, cause.to_string()))
}

/// A report that a binding converts only as far as its user reads it.
pub struct Report(pub(super) Sent);

impl Report {
    /// The library's own report.
    pub fn inner(&self) -> &crate::Report {
        &self.0.report
    }

    /// The callback crashes of a followed send, or null.
    pub fn crashes(&self) -> Value {
        self.0.crashes.as_ref().and_then(|crashes| to_value(crashes).ok()).unwrap_or(Value::Null)
    }

    /// How far down its cascade a broadcast was sent.
    pub fn depth_of(report: &crate::Report) -> usize {
        report.facts.depth
    }

    /// The report in the compact form that the Node.js package decodes. It lacks the result's extras and the crashes.
    pub fn to_rows(&self) -> String {
        ReportJson::of(self.inner()).into_rows()
    }
}
