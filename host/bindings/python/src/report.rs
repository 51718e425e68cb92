//! The classes `Report` and `DeliveryReport`. They wrap the host's report, and convert each field when it is read.
//!
//! The generated `_reports.pyi` documents the properties, and a test checks that none is missing here.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use wasmcast::{Value, embed};

use crate::classes::{self, raise_on_error};
use crate::gc::without_gc;
use crate::values::to_py;

/// The outcome of a broadcast: its deliveries and its final result.
#[pyclass(frozen, module = "wasmcast")]
pub struct Report(pub embed::Report);

impl Report {
    fn all_deliveries(&self) -> impl Iterator<Item = DeliveryReport> {
        let reports = std::iter::once(self.0.inner()).chain(self.0.inner().caused());
        let of = |report: &wasmcast::Report, index| DeliveryReport { report: report.clone(), index };
        reports.flat_map(move |report| (0..report.deliveries().len()).map(move |index| of(report, index)))
    }
}

#[pymethods]
impl Report {
    #[getter]
    fn id(&self) -> u64 {
        self.0.inner().id()
    }

    #[getter]
    fn action(&self) -> &str {
        self.0.inner().intent().action()
    }

    #[getter]
    fn sender(&self) -> &str {
        self.0.inner().sender()
    }

    #[getter]
    fn duration(&self) -> f64 {
        self.0.inner().duration().as_secs_f64()
    }

    #[getter]
    fn user<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_py(py, &Value::from_serde(&self.0.inner().users()).unwrap_or(Value::Null))
    }

    #[getter]
    fn ordered(&self) -> bool {
        self.0.inner().is_ordered()
    }

    #[getter]
    fn replay(&self) -> bool {
        self.0.inner().is_replay()
    }

    #[getter]
    fn sent_at(&self) -> f64 {
        self.0.inner().sent_at().as_secs_f64()
    }

    #[getter]
    fn crashes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_py(py, &self.0.crashes())
    }

    #[getter]
    fn stored(&self) -> Option<bool> {
        self.0.inner().stored()
    }

    #[getter]
    fn deliveries<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        without_gc(py, || self.all_deliveries().collect::<Vec<_>>().into_bound_py_any(py))
    }

    #[getter]
    fn result<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        classes::result(py, self.0.inner().result())
    }

    #[getter]
    fn sent_at_us(&self) -> u128 {
        self.0.inner().sent_at().as_micros()
    }

    #[getter]
    fn duration_us(&self) -> u64 {
        self.0.duration_us()
    }

    /// Returns the report as plain data, with the keys of the JSON report.
    fn to_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_py(py, &raise_on_error(py, self.0.to_value())?)
    }

    fn __repr__(&self) -> String {
        let deliveries: Vec<_> = self.all_deliveries().take(10).map(|it| it.describe()).collect();
        let aborted = if self.0.inner().result().aborted() { ", aborted" } else { "" };
        format!("<Report of {:?}{aborted}: [{}]>", self.action(), deliveries.join(", "))
    }
}

/// The outcome of one delivery: whether the receiver ran, was skipped or failed, and why.
#[pyclass(frozen, module = "wasmcast")]
pub struct DeliveryReport {
    report: wasmcast::Report,
    index: usize,
}

impl DeliveryReport {
    fn inner(&self) -> &wasmcast::DeliveryReport {
        &self.report.deliveries()[self.index]
    }

    fn describe(&self) -> String {
        format!("{} {}", self.receiver(), self.inner().state())
    }
}

#[pymethods]
impl DeliveryReport {
    #[getter]
    fn receiver(&self) -> &str {
        self.inner().receiver()
    }

    #[getter]
    fn action(&self) -> &str {
        self.report.intent().action()
    }

    #[getter]
    fn broadcast(&self) -> u64 {
        self.report.id()
    }

    #[getter]
    fn sender(&self) -> &str {
        self.report.sender()
    }

    #[getter]
    fn depth(&self) -> usize {
        embed::Report::depth_of(&self.report)
    }

    #[getter]
    fn waited(&self) -> f64 {
        self.inner().waited().as_secs_f64()
    }

    #[getter]
    fn state(&self) -> &'static str {
        self.inner().state().as_str()
    }

    #[getter]
    fn reason(&self) -> Option<&'static str> {
        self.inner().state().reason()
    }

    #[getter]
    fn message(&self) -> Option<&str> {
        self.inner().message()
    }

    #[getter]
    fn why(&self) -> Option<String> {
        self.inner().why().map(ToString::to_string)
    }

    #[getter]
    fn cold(&self) -> bool {
        self.inner().is_cold()
    }

    #[getter]
    fn fuel(&self) -> u64 {
        self.inner().fuel()
    }

    #[getter]
    fn duration(&self) -> f64 {
        self.inner().duration().as_secs_f64()
    }

    #[getter]
    fn logs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_py(py, &Value::from_serde(self.inner().logs()).unwrap_or(Value::Null))
    }

    #[getter]
    fn waited_us(&self) -> u128 {
        self.inner().waited().as_micros()
    }

    #[getter]
    fn duration_us(&self) -> u128 {
        self.inner().duration().as_micros()
    }

    /// Returns the delivery as plain data, with the keys that it has in the JSON report.
    fn to_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_py(py, &raise_on_error(py, embed::Report::delivery_to_value(&self.report, self.inner()))?)
    }

    fn __repr__(&self) -> String {
        format!("<DeliveryReport {}>", self.describe())
    }
}
