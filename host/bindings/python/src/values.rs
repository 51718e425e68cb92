//! Between Python's values and the host's.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDict, PyFloat, PyInt, PyList, PyMapping, PyMemoryView, PyString, PyTuple,
};
use wasmcast::embed::DEEPEST;
use wasmcast::{Extras, Value};

/// A value that cannot be converted. Its path grows on the way out, so that a good value pays nothing for it.
enum Flaw {
    At(String, String),
    TooDeep,
    Raised(PyErr),
}

impl Flaw {
    fn here(problem: impl Into<String>) -> Self {
        Self::At(String::new(), problem.into())
    }

    fn under(self, key: impl std::fmt::Debug) -> Self {
        if let Self::At(path, problem) = self { Self::At(format!("[{key:?}]{path}"), problem) } else { self }
    }
}

impl From<PyErr> for Flaw {
    fn from(error: PyErr) -> Self {
        Self::Raised(error)
    }
}

/// `None` is no extras. `what` names them in an error.
pub fn extras_in(map: &Bound<'_, PyAny>, what: &str) -> PyResult<Extras> {
    match value_in(map, 0) {
        Ok(Value::Null) => Ok(Extras::new()),
        Ok(Value::Map(extras)) => Ok(extras),
        Ok(_) => Err(PyTypeError::new_err(format!("{what} must be a dict"))),
        Err(Flaw::At(path, problem)) => Err(PyTypeError::new_err(format!("{what}{path} {problem}"))),
        Err(Flaw::TooDeep) => Err(PyValueError::new_err(format!("{what} nest too deeply, or contain themselves"))),
        Err(Flaw::Raised(error)) => Err(error),
    }
}

fn text_in(text: &Bound<'_, PyString>) -> Result<String, Flaw> {
    text.to_str().map(String::from).map_err(|_| Flaw::here("has a lone surrogate, which UTF-8 cannot hold"))
}

fn value_in(value: &Bound<'_, PyAny>, depth: usize) -> Result<Value, Flaw> {
    if let Ok(text) = value.cast::<PyString>() {
        text_in(text).map(Value::Text)
    } else if value.is_none() {
        Ok(Value::Null)
    } else if let Ok(truth) = value.cast::<PyBool>() {
        Ok(Value::Bool(truth.is_true()))
    } else if value.is_instance_of::<PyInt>() {
        let number = value.extract().map(Value::Int).or_else(|_| value.extract().map(Value::UInt));
        number.map_err(|_| Flaw::here("is an integer that does not fit in 64 bits"))
    } else if let Ok(number) = value.cast::<PyFloat>() {
        Ok(Value::Float(number.value()))
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        Ok(Value::Bytes(bytes.as_bytes().into()))
    } else if depth > DEEPEST {
        Err(Flaw::TooDeep)
    } else {
        container_in(value, depth + 1)
    }
}

fn container_in(value: &Bound<'_, PyAny>, depth: usize) -> Result<Value, Flaw> {
    let entry = |key: Bound<'_, PyAny>, item: Bound<'_, PyAny>| -> Result<(String, Value), Flaw> {
        let key = text_in(key.cast().map_err(|_| Flaw::here(format!("has the key {key:?}, which is not text")))?)?;
        let item = value_in(&item, depth).map_err(|flaw| flaw.under(&key))?;
        Ok((key, item))
    };
    if let Ok(dict) = value.cast::<PyDict>() {
        // Taken first, since converting an item may run code that changes the dict.
        let pairs: Vec<_> = dict.iter().collect();
        pairs.into_iter().map(|(key, item)| entry(key, item)).collect::<Result<_, _>>().map(Value::Map)
    } else if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        let items = value.try_iter()?.enumerate();
        let items = items.map(|(index, item)| value_in(&item?, depth).map_err(|flaw| flaw.under(index)));
        items.collect::<Result<Vec<_>, _>>().map(Value::from)
    } else if value.is_instance_of::<PyByteArray>() || value.is_instance_of::<PyMemoryView>() {
        value_in(&value.py().get_type::<PyBytes>().call1((value,))?, depth)
    } else if value.cast::<PyMapping>().is_ok() {
        container_in(&value.py().get_type::<PyDict>().call1((value,))?, depth)
    } else {
        let kinds = "None, text, a number, a boolean, bytes, a list or a dict";
        Err(Flaw::here(format!("is of type {}, but must be {kinds}", value.get_type().name()?)))
    }
}

pub fn extras_out<'py>(py: Python<'py>, extras: &Extras) -> PyResult<Bound<'py, PyAny>> {
    let dict = PyDict::new(py);
    extras.iter().try_for_each(|(key, value)| dict.set_item(key, value_out(py, value)?))?;
    Ok(dict.into_any())
}

pub fn value_out<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Int(number) => number.into_bound_py_any(py),
        Value::UInt(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Bool(truth) => truth.into_bound_py_any(py),
        Value::Bytes(bytes) => PyBytes::new(py, bytes).into_bound_py_any(py),
        Value::TextList(items) => items.into_bound_py_any(py),
        Value::IntList(items) => items.into_bound_py_any(py),
        Value::FloatList(items) => items.into_bound_py_any(py),
        Value::List(items) => {
            items.iter().map(|item| value_out(py, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Map(extras) => extras_out(py, extras),
        Value::Null => Ok(py.None().into_bound(py)),
        other => Err(PyTypeError::new_err(format!("this package is too old for the value {other:?}"))),
    }
}
