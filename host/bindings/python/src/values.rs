//! Converts between Python values and the host's values.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use wasmcast::embed::MAX_DEPTH;
use wasmcast::{Extras, Value};

use crate::gc::without_gc;

/// Converts a dict of plain data to extras. Python's `None` counts as an empty dict.
///
/// Returns `None` for anything else. `_plain.py` converts such a value, or explains what is wrong with it.
pub fn extras_from_py(map: &Bound<'_, PyAny>) -> Option<Extras> {
    match value_from_py(map, 0)? {
        Value::Null => Some(Extras::new()),
        Value::Map(extras) => Some(extras),
        _ => None,
    }
}

fn value_from_py(value: &Bound<'_, PyAny>, depth: usize) -> Option<Value> {
    let inner = |item: Bound<'_, PyAny>| value_from_py(&item, depth + 1);
    if let Ok(text) = value.cast::<PyString>() {
        text.to_str().ok().map(Value::from)
    } else if value.is_none() {
        Some(Value::Null)
    } else if let Ok(boolean) = value.cast::<PyBool>() {
        Some(Value::Bool(boolean.is_true()))
    } else if value.is_instance_of::<PyInt>() {
        without_gc(value.py(), || value.extract().map(Value::Int).or_else(|_| value.extract().map(Value::UInt)).ok())
    } else if let Ok(number) = value.cast::<PyFloat>() {
        Some(Value::Float(number.value()))
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        Some(Value::Bytes(bytes.as_bytes().into()))
    } else if depth > MAX_DEPTH {
        None
    } else if let Ok(dict) = value.cast::<PyDict>() {
        let entry = |(key, item): (Bound<'_, PyAny>, _)| {
            Some((key.cast::<PyString>().ok()?.to_str().ok()?.to_owned(), inner(item)?))
        };
        dict.iter().map(entry).collect::<Option<_>>().map(Value::Map)
    } else if let Ok(list) = value.cast_exact::<PyList>() {
        list.iter().map(inner).collect::<Option<Vec<_>>>().map(Value::from)
    } else {
        value.cast_exact::<PyTuple>().ok()?.iter().map(inner).collect::<Option<Vec<_>>>().map(Value::from)
    }
}

pub fn to_py<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    without_gc(py, || value_to_py(py, value))
}

/// The caller must have disabled the garbage collector.
pub fn extras_to_py<'py>(py: Python<'py>, extras: &Extras) -> PyResult<Bound<'py, PyAny>> {
    let dict = PyDict::new(py);
    extras.iter().try_for_each(|(key, value)| dict.set_item(key, value_to_py(py, value)?))?;
    Ok(dict.into_any())
}

fn value_to_py<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Int(number) => number.into_bound_py_any(py),
        Value::UInt(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Bool(boolean) => boolean.into_bound_py_any(py),
        Value::Bytes(bytes) => PyBytes::new(py, bytes).into_bound_py_any(py),
        Value::TextList(items) => items.into_bound_py_any(py),
        Value::IntList(items) => items.into_bound_py_any(py),
        Value::FloatList(items) => items.into_bound_py_any(py),
        Value::List(items) => {
            items.iter().map(|item| value_to_py(py, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Map(extras) => extras_to_py(py, extras),
        Value::Null => Ok(py.None().into_bound(py)),
        other => Err(PyTypeError::new_err(format!("cannot convert the value {other:?}; upgrade the wasmcast package"))),
    }
}
