//! The native part of the Python package. It converts values and releases the GIL; the logic is in `wasmcast::embed`.
//!
//! This code must never run a function that is written in Python, whether through a call, an import, a special method
//! or the garbage collector. At exit, the interpreter terminates any daemon thread that runs Python code, and the
//! process aborts if that thread has Rust frames on its stack. So a method that is given anything but plain data
//! returns `NotImplemented`, and its caller converts the data and calls it again.

mod classes;
mod gc;
mod pending;
mod report;
mod values;

use std::ffi::OsString;
use std::sync::{Mutex, mpsc};
use std::time::UNIX_EPOCH;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use wasmcast::Value;
use wasmcast::embed::{self, LogRecord, Message};

use self::classes::{exception, raise_on_error};
use self::gc::without_gc;
use self::pending::{output_to_py, start};
use self::report::Report;
use self::values::{extras_from_py, to_py};

type Object<'py> = PyResult<Bound<'py, PyAny>>;

/// What Python's message thread must handle next.
enum Signal {
    Message(Message),
    Log,
    End,
}

#[pyclass(frozen, module = "wasmcast._native")]
struct Session {
    session: embed::Session,
    outbox: mpsc::Sender<Signal>,
    inbox: Mutex<mpsc::Receiver<Signal>>,
}

fn not_plain(py: Python<'_>) -> Object<'_> {
    Ok(py.NotImplemented().into_bound(py))
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python<'_>) -> PyResult<Self> {
        let (outbox, inbox) = mpsc::channel();
        let (messages, log) = (outbox.clone(), outbox.clone());
        let session = embed::Session::new(move |message| drop(messages.send(Signal::Message(message))));
        let session = raise_on_error(py, session)?;
        session.on_log(move || drop(log.send(Signal::Log)));
        Ok(Self { session, outbox, inbox: inbox.into() })
    }

    fn send<'py>(&self, action: String, extras: &Bound<'py, PyAny>, options: &Bound<'py, PyAny>) -> Object<'py> {
        let py = extras.py();
        let Some((extras, options)) = extras_from_py(extras).zip(extras_from_py(options)) else { return not_plain(py) };
        start(py, self.session.send(action, extras, options))
    }

    fn post<'py>(&self, action: String, extras: &Bound<'py, PyAny>, options: &Bound<'py, PyAny>) -> Object<'py> {
        let py = extras.py();
        let Some((extras, options)) = extras_from_py(extras).zip(extras_from_py(options)) else { return not_plain(py) };
        raise_on_error(py, self.session.post(action, extras, options)).map(|()| py.None().into_bound(py))
    }

    fn call<'py>(&self, method: &str, params: &Bound<'py, PyAny>) -> Object<'py> {
        let py = params.py();
        extras_from_py(params).map_or_else(|| not_plain(py), |params| start(py, self.session.call(method, params)))
    }

    fn install<'py>(&self, py: Python<'py>, package: PyBackedBytes, allow_downgrade: bool) -> Object<'py> {
        start(py, self.session.install(package, allow_downgrade))
    }

    fn history<'py>(&self, py: Python<'py>) -> Object<'py> {
        let reports: Vec<_> = raise_on_error(py, self.session.history())?.into_iter().map(Report).collect();
        without_gc(py, || reports.into_bound_py_any(py))
    }

    fn reply<'py>(&self, ticket: u64, edit: &Bound<'py, PyAny>) -> Object<'py> {
        let py = edit.py();
        let Some(edit) = extras_from_py(edit) else { return not_plain(py) };
        self.session.reply(ticket, Ok(edit));
        Ok(py.None().into_bound(py))
    }

    fn fail(&self, ticket: u64, message: String) {
        self.session.reply(ticket, Err(message));
    }

    fn cancel(&self, ticket: u64) {
        self.session.cancel(ticket);
    }

    /// Waits for the next `(kind, ticket, content)`. Returns `None` once the session has been abandoned.
    fn next_message<'py>(&self, py: Python<'py>) -> Object<'py> {
        let signal = py.detach(|| self.inbox.lock().ok()?.recv().ok());
        let none = || py.None().into_bound(py);
        let message = match signal {
            Some(Signal::Message(Message::Done(ticket, Ok(output)))) => ("done", ticket, output_to_py(py, output)?),
            Some(Signal::Message(Message::Done(ticket, Err(problem)))) => ("failed", ticket, exception(py, problem)?),
            Some(Signal::Message(Message::Deliver(ticket, delivery))) => ("deliver", ticket, to_py(py, &delivery)?),
            Some(Signal::Message(Message::Cancel(ticket))) => ("cancel", ticket, none()),
            Some(Signal::Log) => ("log", 0, none()),
            Some(Signal::End) | None => return Ok(none()),
        };
        without_gc(py, || message.into_bound_py_any(py))
    }

    fn take_events<'py>(&self, py: Python<'py>, subscription: u64) -> Object<'py> {
        to_py(py, &Value::List(self.session.take_events(subscription)))
    }

    fn wait_for_events<'py>(&self, py: Python<'py>, subscription: u64) -> Object<'py> {
        start(py, self.session.wait_for_events(subscription))
    }

    fn unsubscribe(&self, subscription: u64) {
        self.session.unsubscribe(subscription);
    }

    fn set_log_filter(&self, py: Python<'_>, filter: &str) -> PyResult<()> {
        raise_on_error(py, self.session.set_log_filter(filter))
    }

    /// Returns the waiting log lines, each as `[time, level, target, text, fields]`.
    fn take_log<'py>(&self, py: Python<'py>) -> Object<'py> {
        let to_row = |record: LogRecord| {
            let (time, text) = (record.time.duration_since(UNIX_EPOCH).unwrap_or_default(), record.to_line());
            let LogRecord { level, target, fields, .. } = record;
            Value::List(vec![time.as_secs_f64().into(), level.into(), target.into(), text.into(), Value::Map(fields)])
        };
        let rows = py.detach(|| self.session.take_log().into_iter().map(to_row).collect());
        to_py(py, &Value::List(rows))
    }

    /// Closes the host with no grace period, stops its threads, and ends the messages.
    fn abandon(&self, py: Python<'_>) {
        py.detach(|| {
            self.session.abandon();
            self.session.release();
        });
        self.outbox.send(Signal::End).ok();
    }
}

#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| wasmcast::cli::main_with(arguments))
}

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::pending::Pending;
    #[pymodule_export]
    use super::report::{DeliveryReport, Report};
    #[pymodule_export]
    use super::{Session, run_command};

    #[pymodule_export]
    const MAX_DEPTH: usize = wasmcast::embed::MAX_DEPTH;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::classes::import(module.py())
    }
}
