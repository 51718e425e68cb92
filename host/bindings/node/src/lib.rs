//! The native part of the Node.js package. It converts values; the rules are the host's.

mod values;

use napi::bindgen_prelude::{Function, Unknown};
use napi::threadsafe_function::ThreadsafeFunctionCallMode;
use napi::{Error, Result};
use napi_derive::napi;
use wasmcast::embed::{self, Message, Output, Problem, Work};
use wasmcast::{Extras, Value};

use self::values::{Plain, extras_in};

/// A message for JavaScript: a kind, a ticket and the content.
fn notice(kind: &str, ticket: u64, content: Value) -> Plain {
    Plain(Value::List(vec![kind.into(), ticket.into(), content]))
}

fn ending(ticket: u64, outcome: std::result::Result<Output, Problem>) -> Plain {
    match outcome {
        Ok(Output::Value(value)) => notice("done", ticket, value),
        // JavaScript parses JSON several times as fast as it can be given an object key by key.
        Ok(Output::Report(report)) => {
            let (extras, crashes) = (report.inner().result().extras(), report.crashes());
            let rows = Value::Text(report.to_rows());
            let content = if extras.is_empty() && crashes == Value::Null {
                rows
            } else {
                let parts = [("rows", rows), ("extras", Value::Map(extras.clone())), ("crashes", crashes)];
                Value::Map(parts.into_iter().collect())
            };
            notice("report", ticket, content)
        }
        Err(Problem { kind, reason, message }) => {
            notice("failed", ticket, Value::TextList(vec![kind.as_str().into(), reason, message]))
        }
    }
}

fn describe(message: Message) -> Plain {
    match message {
        Message::Done(ticket, outcome) => ending(ticket, outcome),
        Message::Deliver(ticket, delivery) => notice("deliver", ticket, delivery),
        Message::Cancel(ticket) => notice("cancel", ticket, Value::Null),
    }
}

/// The answer if that is there at once, and a ticket if not.
fn begin(work: std::result::Result<Work, Problem>) -> Plain {
    match work {
        Err(problem) => ending(0, Err(problem)),
        Ok(mut work) => match work.try_now() {
            Some(outcome) => ending(0, outcome),
            None => notice("later", work.detach(), Value::Null),
        },
    }
}

fn broadcast(extras: Unknown, options: Unknown) -> std::result::Result<(Extras, Extras), Problem> {
    Ok((extras_in(extras, "extras")?, extras_in(options, "options")?))
}

#[napi]
pub struct Session(embed::Session);

#[napi]
impl Session {
    /// The listener does not keep the process alive.
    #[napi(constructor, catch_unwind)]
    pub fn new(listener: Function<Plain, ()>) -> Result<Self> {
        let listener = listener.build_threadsafe_function::<Plain>().weak::<true>().build()?;
        let post = move |message| {
            listener.call(describe(message), ThreadsafeFunctionCallMode::NonBlocking);
        };
        embed::Session::new(post).map(Self).map_err(|problem| Error::from_reason(problem.message))
    }

    #[napi(catch_unwind)]
    pub fn send(&self, action: String, extras: Unknown, options: Unknown) -> Plain {
        begin(broadcast(extras, options).and_then(|(extras, options)| self.0.send(action, extras, options)))
    }

    #[napi(catch_unwind)]
    pub fn post(&self, action: String, extras: Unknown, options: Unknown) -> Plain {
        let posted = broadcast(extras, options).and_then(|(extras, options)| self.0.post(action, extras, options));
        ending(0, posted.map(|()| Output::Value(Value::Null)))
    }

    #[napi(catch_unwind)]
    pub fn call(&self, method: String, params: Unknown) -> Plain {
        begin(extras_in(params, "options").and_then(|params| self.0.call(&method, params)))
    }

    #[napi(catch_unwind)]
    pub fn reply(&self, ticket: f64, edit: Unknown) {
        self.0.reply(ticket as u64, extras_in(edit, "result").map_err(|problem| problem.message));
    }

    #[napi(catch_unwind)]
    pub fn fail(&self, ticket: f64, message: String) {
        self.0.reply(ticket as u64, Err(message));
    }

    #[napi(catch_unwind)]
    pub fn unread_event(&self, subscription: f64) -> Plain {
        Plain(self.0.unread_event(subscription as u64).unwrap_or(Value::Null))
    }

    #[napi(catch_unwind)]
    pub fn abandon(&self) {
        self.0.abandon();
    }

    #[napi(catch_unwind)]
    pub fn release(&mut self) {
        self.0.release();
    }
}
