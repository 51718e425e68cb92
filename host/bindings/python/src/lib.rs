//! The native part of the Python package. It converts values, and lets go of the GIL; the rules are the host's.
//!
//! It runs no function that is written in Python. At exit, the interpreter ends a daemon thread wherever that runs
//! such code, and the process aborts if Rust is on its stack.

mod report;
mod values;

use std::ffi::OsString;
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use wasmcast::embed::{self, Kind, Message, Output, Problem, Work};

use self::report::Report;
use self::values::{extras_in, value_out};

/// How long Ctrl-C may go unnoticed.
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

fn exception<'py>(py: Python<'py>, Problem { kind, reason, message }: Problem) -> PyResult<Bound<'py, PyAny>> {
    match kind {
        Kind::Invalid => py.get_type::<PyValueError>().call1((message,)),
        Kind::Unusable => py.import("wasmcast._errors")?.call_method1("Error", (message,)),
        Kind::Refused => {
            let refusal = py.import("wasmcast._errors")?.call_method1("Refused", (message,))?;
            refusal.setattr("reason", reason).map(|()| refusal)
        }
    }
}

fn raised<T>(py: Python<'_>, outcome: Result<T, Problem>) -> PyResult<T> {
    outcome.or_else(|problem| Err(PyErr::from_value(exception(py, problem)?)))
}

fn output_out(py: Python<'_>, output: Output) -> PyResult<Bound<'_, PyAny>> {
    match output {
        Output::Report(report) => Report(report).into_bound_py_any(py),
        Output::Value(value) => value_out(py, &value),
    }
}

/// Waits for the answer. Or else it gives the answer if that is there at once, and a ticket if not.
fn conclude(py: Python<'_>, work: Result<Work, Problem>, waits: bool) -> PyResult<Bound<'_, PyAny>> {
    let mut work = raised(py, work)?;
    let mut outcome = py.detach(|| work.try_now());
    while outcome.is_none() && waits {
        py.check_signals()?;
        outcome = py.detach(|| work.wait(SIGNAL_CHECK));
    }
    match outcome {
        Some(outcome) => output_out(py, raised(py, outcome)?),
        None => Ticket { number: work.detach() }.into_bound_py_any(py),
    }
}

#[pyclass(frozen, get_all, module = "wasmcast._native")]
struct Ticket {
    number: u64,
}

#[pyclass(frozen, module = "wasmcast._native")]
struct Session {
    session: embed::Session,
    /// `None` ends the thread that takes them.
    outbox: mpsc::Sender<Option<Message>>,
    inbox: Mutex<mpsc::Receiver<Option<Message>>>,
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python<'_>) -> PyResult<Self> {
        let (outbox, inbox) = mpsc::channel();
        let poster = outbox.clone();
        let session = raised(py, embed::Session::new(move |message| drop(poster.send(Some(message)))))?;
        Ok(Self { session, outbox, inbox: inbox.into() })
    }

    fn send<'py>(
        &self,
        action: String,
        extras: &Bound<'py, PyAny>,
        options: &Bound<'py, PyAny>,
        waits: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let work = self.session.send(action, extras_in(extras, "extras")?, extras_in(options, "options")?);
        conclude(extras.py(), work, waits)
    }

    fn post(&self, action: String, extras: &Bound<'_, PyAny>, options: &Bound<'_, PyAny>) -> PyResult<()> {
        raised(extras.py(), self.session.post(action, extras_in(extras, "extras")?, extras_in(options, "options")?))
    }

    fn call<'py>(&self, method: &str, params: &Bound<'py, PyAny>, waits: bool) -> PyResult<Bound<'py, PyAny>> {
        conclude(params.py(), self.session.call(method, extras_in(params, "options")?), waits)
    }

    fn reply(&self, ticket: u64, edit: &Bound<'_, PyAny>) -> PyResult<()> {
        self.session.reply(ticket, Ok(extras_in(edit, "result")?));
        Ok(())
    }

    fn fail(&self, ticket: u64, message: String) {
        self.session.reply(ticket, Err(message));
    }

    fn next_message<'py>(&self, py: Python<'py>) -> PyResult<Option<(&'static str, u64, Bound<'py, PyAny>)>> {
        let message = py.detach(|| self.inbox.lock().ok()?.recv().ok()?);
        let described = message.map(|message| match message {
            Message::Done(ticket, Ok(output)) => Ok(("done", ticket, output_out(py, output)?)),
            Message::Done(ticket, Err(problem)) => Ok(("failed", ticket, exception(py, problem)?)),
            Message::Deliver(ticket, delivery) => Ok(("deliver", ticket, value_out(py, &delivery)?)),
            Message::Cancel(ticket) => Ok(("cancel", ticket, py.None().into_bound(py))),
        });
        described.transpose()
    }

    fn unread_event<'py>(&self, py: Python<'py>, subscription: u64) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.session.unread_event(subscription).map(|event| value_out(py, &event)).transpose()
    }

    fn abandon(&self, py: Python<'_>) {
        py.detach(|| self.session.abandon());
        self.outbox.send(None).ok();
    }
}

#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| wasmcast::cli::main_with(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::report::{DeliveryReport, Report};
    #[pymodule_export]
    use super::{Session, Ticket, run_command};
}
