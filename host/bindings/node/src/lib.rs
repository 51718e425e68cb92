//! The native part of the Node.js package. It only converts values; all the logic is in `wasmcast::embed`.

mod values;

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use napi::bindgen_prelude::Function;
use napi::threadsafe_function::ThreadsafeFunctionCallMode;
use napi::{Error, Result};
use napi_derive::napi;
use wasmcast::Value;
use wasmcast::embed::{self, LogRecord, Message, Output, Problem, Work};

use self::values::{Encoded, ToJs};

/// The nesting depth at which `lib/encode.js` refuses a value.
#[napi]
pub const MAX_DEPTH: u32 = embed::MAX_DEPTH as u32;

/// Builds a message for JavaScript: the array `[kind, ticket, content]`.
fn js_message(kind: &str, ticket: u64, content: Value) -> ToJs {
    ToJs(Value::List(vec![kind.into(), ticket.into(), content]))
}

fn outcome_to_js(ticket: u64, outcome: std::result::Result<Output, Problem>) -> ToJs {
    match outcome {
        Ok(Output::Value(value)) => js_message("done", ticket, value),
        // Parsing JSON in JavaScript is several times faster than building the object key by key through N-API.
        Ok(Output::Report(report)) => {
            let (extras, crashes) = (report.inner().result().extras(), report.crashes());
            let rows = Value::Text(report.to_rows());
            let content = if extras.is_empty() && crashes == Value::Null {
                rows
            } else {
                let parts = [("rows", rows), ("extras", Value::Map(extras.clone())), ("crashes", crashes)];
                Value::Map(parts.into_iter().collect())
            };
            js_message("report", ticket, content)
        }
        Err(Problem { kind, reason, message }) => {
            js_message("failed", ticket, Value::TextList(vec![kind.as_str().into(), reason, message]))
        }
    }
}

fn message_to_js(message: Message) -> ToJs {
    match message {
        Message::Done(ticket, outcome) => outcome_to_js(ticket, outcome),
        Message::Deliver(ticket, delivery) => js_message("deliver", ticket, delivery),
        Message::Cancel(ticket) => js_message("cancel", ticket, Value::Null),
    }
}

/// Starts a request. Returns its outcome if that is ready immediately, and otherwise a `later` message with a ticket.
fn start(work: std::result::Result<Work, Problem>) -> ToJs {
    match work {
        Err(problem) => outcome_to_js(0, Err(problem)),
        Ok(mut work) => match work.try_now() {
            Some(outcome) => outcome_to_js(0, outcome),
            None => js_message("later", work.detach(), Value::Null),
        },
    }
}

fn finished(outcome: std::result::Result<(), Problem>) -> ToJs {
    outcome_to_js(0, outcome.map(|()| Output::Value(Value::Null)))
}

fn record_to_value(record: LogRecord) -> Value {
    let milliseconds = record.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
    let text = record.to_line();
    let parts = [
        ("time", milliseconds.into()),
        ("level", record.level.into()),
        ("target", record.target.into()),
        ("message", record.message.into()),
        ("text", text.into()),
        ("fields", Value::Map(record.fields)),
    ];
    Value::Map(parts.into_iter().collect())
}

#[napi]
pub struct Session(embed::Session);

#[napi]
impl Session {
    /// Creates a session that passes each message to `listener`. The listener does not keep the process alive.
    #[napi(constructor, catch_unwind)]
    pub fn new(listener: Function<ToJs, ()>) -> Result<Self> {
        let listener = listener.build_threadsafe_function::<ToJs>().weak::<true>().build()?;
        let post = Arc::new(move |message| {
            listener.call(message, ThreadsafeFunctionCallMode::NonBlocking);
        });
        let wake = post.clone();
        let session = embed::Session::new(move |message| post(message_to_js(message)))
            .map_err(|problem| Error::from_reason(problem.message))?;
        session.on_log(move || wake(js_message("log", 0, Value::Null)));
        Ok(Self(session))
    }

    #[napi(catch_unwind)]
    pub fn send(&self, action: String, extras: Encoded, options: Encoded) -> ToJs {
        start(self.0.send(action, extras.0, options.0))
    }

    #[napi(catch_unwind)]
    pub fn post(&self, action: String, extras: Encoded, options: Encoded) -> ToJs {
        finished(self.0.post(action, extras.0, options.0))
    }

    #[napi(catch_unwind)]
    pub fn call(&self, method: String, params: Encoded) -> ToJs {
        start(self.0.call(&method, params.0))
    }

    /// Copies the bytes, because JavaScript could change or free them while another thread reads them.
    #[napi(catch_unwind)]
    pub fn install(&self, bytes: &[u8], allow_downgrade: bool) -> ToJs {
        start(self.0.install(bytes.to_vec(), allow_downgrade))
    }

    #[napi(catch_unwind)]
    pub fn reply(&self, ticket: f64, edit: Encoded) {
        self.0.reply(ticket as u64, Ok(edit.0));
    }

    #[napi(catch_unwind)]
    pub fn fail(&self, ticket: f64, message: String) {
        self.0.reply(ticket as u64, Err(message));
    }

    #[napi(catch_unwind)]
    pub fn take_events(&self, subscription: f64) -> ToJs {
        ToJs(Value::List(self.0.take_events(subscription as u64)))
    }

    #[napi(catch_unwind)]
    pub fn wait_for_events(&self, subscription: f64) -> ToJs {
        start(self.0.wait_for_events(subscription as u64))
    }

    #[napi(catch_unwind)]
    pub fn unsubscribe(&self, subscription: f64) {
        self.0.unsubscribe(subscription as u64);
    }

    #[napi(catch_unwind)]
    pub fn set_log_filter(&self, filter: String) -> ToJs {
        finished(self.0.set_log_filter(&filter))
    }

    #[napi(catch_unwind)]
    pub fn take_log(&self) -> ToJs {
        ToJs(Value::List(self.0.take_log().into_iter().map(record_to_value).collect()))
    }

    #[napi(catch_unwind)]
    pub fn abandon(&self) {
        self.0.abandon();
    }

    #[napi(catch_unwind)]
    pub fn release(&self) {
        self.0.release();
    }
}
