//! Starts a request, and hands it to Python if it does not finish at once. Python decides how to wait for it.

use std::sync::Mutex;
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use wasmcast::embed::{Output, Problem, Work};

use crate::classes::raise_on_error;
use crate::report::Report;
use crate::values::to_py;

/// How often a blocking wait returns to Python, which then handles Ctrl-C.
const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub fn output_to_py(py: Python<'_>, output: Output) -> PyResult<Bound<'_, PyAny>> {
    match output {
        Output::Report(report) => Report(report).into_bound_py_any(py),
        Output::Value(value) => to_py(py, &value),
    }
}

/// Returns a request's result if that is ready immediately, and otherwise a [`Pending`].
pub fn start(py: Python<'_>, work: Result<Work, Problem>) -> PyResult<Bound<'_, PyAny>> {
    let mut work = raise_on_error(py, work)?;
    match py.detach(|| work.try_now()) {
        Some(outcome) => output_to_py(py, raise_on_error(py, outcome)?),
        None => Pending(Mutex::new(Some(work))).into_bound_py_any(py),
    }
}

/// A request that has not finished.
#[pyclass(frozen, module = "wasmcast._native")]
pub struct Pending(Mutex<Option<Work>>);

impl Pending {
    fn take(&self) -> PyResult<Work> {
        let work = self.0.lock().ok().and_then(|mut work| work.take());
        work.ok_or_else(|| PyRuntimeError::new_err("the request has already ended"))
    }
}

#[pymethods]
impl Pending {
    /// Blocks for a short time. Returns the result, or this object if the request has still not finished.
    fn wait<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let (py, mut work) = (this.py(), this.get().take()?);
        if let Some(outcome) = py.detach(|| work.wait(SIGNAL_CHECK_INTERVAL)) {
            return output_to_py(py, raise_on_error(py, outcome)?);
        }
        if let Ok(mut slot) = this.get().0.lock() {
            *slot = Some(work);
        }
        Ok(this.clone().into_any())
    }

    /// Hands the request to the host's threads. Returns the ticket with which `Session.next_message` will answer it.
    fn detach(&self) -> PyResult<u64> {
        self.take().map(Work::detach)
    }

    /// Stops waiting, so that a traceback which refers to this object does not keep the host's threads alive.
    fn discard(&self) {
        self.0.lock().map(|mut work| work.take()).ok();
    }
}
