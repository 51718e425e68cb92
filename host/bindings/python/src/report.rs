//! A report stays in the host's form, and each part is converted when it is read.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyType;
use wasmcast::Value;

use crate::values::{extras_out, value_out};

#[pyclass(frozen, module = "wasmcast")]
pub struct Report(pub wasmcast::Report);

#[pymethods]
impl Report {
    #[getter]
    fn id(&self) -> u64 {
        self.0.id()
    }

    #[getter]
    fn action(&self) -> &str {
        self.0.intent().action()
    }

    #[getter]
    fn sender(&self) -> &str {
        self.0.sender()
    }

    #[getter]
    fn duration(&self) -> f64 {
        self.0.duration().as_secs_f64()
    }

    #[getter]
    fn stored(&self) -> Option<bool> {
        self.0.stored()
    }

    #[getter]
    fn deliveries(&self) -> Vec<DeliveryReport> {
        let reports = std::iter::once(&self.0).chain(self.0.caused());
        let of = |report: &wasmcast::Report, index| DeliveryReport { report: report.clone(), index };
        reports.flat_map(|report| (0..report.deliveries().len()).map(move |index| of(report, index))).collect()
    }

    #[getter]
    fn result<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        static RESULT: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        let result = self.0.result();
        let class = RESULT.import(py, "wasmcast._types", "Result")?;
        // Without its `__init__`, which is written in Python.
        let made = class.call_method1(intern!(py, "__new__"), (class,))?;
        made.setattr(intern!(py, "code"), result.code())?;
        made.setattr(intern!(py, "data"), result.data())?;
        made.setattr(intern!(py, "extras"), extras_out(py, result.extras())?)?;
        made.setattr(intern!(py, "aborted"), result.aborted())?;
        made.setattr(intern!(py, "cancelled"), result.cancelled())?;
        Ok(made)
    }

    fn __repr__(&self) -> String {
        let deliveries: Vec<_> = self.deliveries().iter().take(10).map(DeliveryReport::describe).collect();
        let aborted = if self.0.result().aborted() { ", aborted" } else { "" };
        format!("<Report of {:?}{aborted}: [{}]>", self.action(), deliveries.join(", "))
    }
}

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
        value_out(py, &Value::from_serde(self.inner().logs()).unwrap_or(Value::Null))
    }

    fn __repr__(&self) -> String {
        format!("<DeliveryReport {}>", self.describe())
    }
}
