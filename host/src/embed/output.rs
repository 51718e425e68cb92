//! The result of a request, ready for a binding to convert to Python or JavaScript values.

use serde::Serialize;
use serde_json::json;

use super::{Kind, Problem};
use crate::Value;
use crate::protocol::Response;
use crate::protocol::results::Sent;
use crate::report::{DeliveryJson, ReportJson};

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

/// Converts a result via JSON, so that a binding sees exactly what a JSON-RPC client sees.
pub(super) fn to_value(result: &impl Serialize) -> Result<Value, Problem> {
    serde_json::from_value(json!(result)).map_err(|cause| Problem::new(Kind::Unusable, cause.to_string()))
}

/// A report that a binding can convert lazily, one field at a time.
pub struct Report(pub(super) Sent);

impl Report {
    /// Returns the library's own report.
    pub fn inner(&self) -> &crate::Report {
        &self.0.report
    }

    /// Returns the crashes in timers and result callbacks, or null if the broadcast was sent without `follow`.
    pub fn crashes(&self) -> Value {
        self.0.crashes.as_ref().and_then(|crashes| to_value(crashes).ok()).unwrap_or(Value::Null)
    }

    /// Returns a broadcast's depth in its cascade.
    pub fn depth_of(report: &crate::Report) -> usize {
        report.facts.depth
    }

    /// Returns the time until the last delivery ended, including the broadcasts that `follow` adds, in microseconds.
    pub fn duration_us(&self) -> u64 {
        ReportJson::of(self.inner()).duration_us
    }

    /// Returns the report in the form that a JSON-RPC client receives.
    ///
    /// # Errors
    ///
    /// [`Kind::Unusable`] if the report cannot be converted.
    pub fn to_value(&self) -> Result<Value, Problem> {
        to_value(&self.0)
    }

    /// Returns one of a report's deliveries in the form that a JSON-RPC client receives.
    ///
    /// # Errors
    ///
    /// [`Kind::Unusable`] if the delivery cannot be converted.
    pub fn delivery_to_value(report: &crate::Report, delivery: &crate::DeliveryReport) -> Result<Value, Problem> {
        to_value(&DeliveryJson::of(report, delivery))
    }

    /// Returns the report as the compact JSON that the Node.js package decodes, without result extras or crashes.
    pub fn to_rows(&self) -> String {
        ReportJson::of(self.inner()).into_rows()
    }
}
