//! Creates instances of the package's Python classes, without running any Python code.

use pyo3::exceptions::PyValueError;
use pyo3::panic::PanicException;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyString, PyType};
use wasmcast::BroadcastResult;
use wasmcast::embed::{Kind, Problem};

use crate::gc::without_gc;
use crate::values::extras_to_py;

struct Classes {
    error: Py<PyAny>,
    refused: Py<PyAny>,
    result: Py<PyAny>,
    new_result: Py<PyAny>,
    result_fields: [Py<PyString>; 5],
}

/// Returns the classes. The module calls this when it is loaded, because an import can run Python code, and
/// any lazy initialisation releases the GIL.
fn classes(py: Python<'_>) -> PyResult<&Classes> {
    static CLASSES: PyOnceLock<Classes> = PyOnceLock::new();
    let import = |module, name| PyResult::Ok(py.import(module)?.getattr(name)?.unbind());
    CLASSES.get_or_try_init(py, || {
        // PyO3 would otherwise create this class when it first handles an exception.
        PyType::new::<PanicException>(py);
        let result = import("wasmcast._types", "Result")?;
        Ok(Classes {
            error: import("wasmcast._errors", "Error")?,
            refused: import("wasmcast._errors", "Refused")?,
            new_result: result.getattr(py, "__new__")?,
            result,
            result_fields: ["code", "data", "extras", "aborted", "cancelled"]
                .map(|it| PyString::intern(py, it).unbind()),
        })
    })
}

pub fn import(py: Python<'_>) -> PyResult<()> {
    classes(py).map(drop)
}

pub fn exception(py: Python<'_>, Problem { kind, reason, message }: Problem) -> PyResult<Bound<'_, PyAny>> {
    let class = match kind {
        Kind::Invalid => PyType::new::<PyValueError>(py).into_any(),
        Kind::Unusable => classes(py)?.error.bind(py).clone(),
        Kind::Refused => classes(py)?.refused.bind(py).clone(),
    };
    without_gc(py, || {
        let error = class.call1((message,))?;
        if !reason.is_empty() {
            error.setattr("reason", reason)?;
        }
        Ok(error)
    })
}

pub fn raise_on_error<T>(py: Python<'_>, outcome: Result<T, Problem>) -> PyResult<T> {
    outcome.or_else(|problem| Err(PyErr::from_value(exception(py, problem)?)))
}

pub fn result<'py>(py: Python<'py>, result: &BroadcastResult) -> PyResult<Bound<'py, PyAny>> {
    let Classes { result: class, new_result, result_fields: [code, data, extras, aborted, cancelled], .. } =
        classes(py)?;
    without_gc(py, || {
        // Bypass `__init__`, which is written in Python.
        let object = new_result.bind(py).call1((class,))?;
        object.setattr(code, result.code())?;
        object.setattr(data, result.data())?;
        object.setattr(extras, extras_to_py(py, result.extras())?)?;
        object.setattr(aborted, result.aborted())?;
        object.setattr(cancelled, result.cancelled())?;
        Ok(object)
    })
}
