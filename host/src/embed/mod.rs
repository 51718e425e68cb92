//! What the Python and Node.js bindings share. It is no part of the library's API.
//!
//! No thread of the host ever enters an interpreter. What cannot be answered at once goes to the binding as a
//! [`Message`], which the interpreter takes on a thread of its own.

mod callbacks;
mod events;
mod open;
mod problem;
mod work;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use serde_json::json;
use tokio::runtime::{Builder, Handle, Runtime};

use self::callbacks::Callbacks;
pub use self::callbacks::Message;
use self::events::Subscriptions;
use self::open::Open;
pub use self::problem::{Kind, Problem};
pub use self::work::{Output, Work};
use crate::intent::SendSpec;
use crate::testing::Scenarios;
use crate::{Broadcast, ConvertError, Extras, Intent, Report, Value};

/// Deeper than the host takes extras, so that it is the host that refuses them. It also stops at a cycle.
pub const DEEPEST: usize = 100;

/// The engines' threads belong to this process, and a fork has none of them.
static HOME: OnceLock<u32> = OnceLock::new();

fn check_process() -> Result<(), Problem> {
    if *HOME.get_or_init(std::process::id) == std::process::id() {
        return Ok(());
    }
    let fix = "open the first host after the fork, or start processes with `spawn`";
    Err(Problem::new(Kind::Unusable, format!("wasmcast was in use before this process was forked; {fix}")))
}

/// One host, from before it is open until after it is closed.
pub struct Session {
    parts: Option<Parts>,
    subscriptions: Arc<Subscriptions>,
}

struct Parts {
    runtime: Runtime,
    shared: Arc<Shared>,
}

struct Shared {
    open: RwLock<Option<Arc<Open>>>,
    was_opened: AtomicBool,
    callbacks: Arc<Callbacks>,
    subscriptions: Arc<Subscriptions>,
}

impl Shared {
    fn open(&self) -> Result<Arc<Open>, Problem> {
        self.open.read().clone().ok_or_else(|| match self.was_opened.load(Ordering::Relaxed) {
            true => Problem::closed(),
            false => Problem::new(Kind::Unusable, "the host has not been opened; await it, or use `async with`"),
        })
    }

    async fn answer(self: Arc<Self>, method: String, params: serde_json::Value) -> Result<serde_json::Value, Problem> {
        match &*method {
            "open" => {
                let open =
                    Open::new(problem::parse(params)?, self.callbacks.clone(), self.subscriptions.clone()).await?;
                self.was_opened.store(true, Ordering::Relaxed);
                *self.open.write() = Some(Arc::new(open));
                Ok(json!(null))
            }
            "close" => {
                let grace = Duration::try_from_secs_f64(params["grace"].as_f64().unwrap_or(0.0));
                let grace = grace.map_err(|cause| Problem::new(Kind::Invalid, format!("`grace`: {cause}")))?;
                let Ok(open) = self.open() else { return Ok(json!(0)) };
                let cut_short = open.close(grace).await;
                self.open.write().take();
                Ok(json!(cut_short))
            }
            "unsubscribe" => {
                self.subscriptions.remove(params["subscription"].as_u64().unwrap_or_default());
                Ok(json!(null))
            }
            "test" => tokio::task::spawn_blocking(|| run_scenarios(params)).await.map_err(Problem::from)?,
            _ => self.open()?.answer(&method, params).await,
        }
    }
}

fn run_scenarios(params: serde_json::Value) -> Result<serde_json::Value, Problem> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Params {
        path: String,
        filter: Option<String>,
    }
    let Params { path, filter } = problem::parse(params)?;
    let summary = filter.iter().fold(Scenarios::load([path])?, |all, text| all.filter(text)).run()?;
    let outcomes = summary
        .tests()
        .iter()
        .map(|test| json!({ "name": test.name(), "file": test.file().to_string_lossy(), "failure": test.failure() }));
    Ok(outcomes.collect())
}

/// Options as the wire names them. Python writes `fail_closed`, JavaScript `failClosed`, and both `sender` for `from`.
fn wire_form(options: Extras) -> Extras {
    let rename = |key: &str| match key {
        "sender" => "from".into(),
        _ => key.chars().fold(String::new(), |mut name, letter| {
            match letter {
                '_' => name.push('-'),
                'A'..='Z' => name.extend(['-', letter.to_ascii_lowercase()]),
                _ => name.push(letter),
            }
            name
        }),
    };
    options.into_iter().filter(|(_, value)| *value != Value::Null).map(|(key, value)| (rename(&key), value)).collect()
}

/// A report for JavaScript, as JSON arrays. It lacks the result's extras, whose kinds JSON would lose.
pub fn report_rows(report: &Report) -> String {
    report.to_json_rows()
}

impl Session {
    /// `post` is called from any thread, and must not wait.
    pub fn new(post: impl Fn(Message) + Send + Sync + 'static) -> Result<Self, Problem> {
        check_process()?;
        let runtime = Builder::new_multi_thread().thread_name("wasmcast").enable_all().build();
        let runtime = runtime.map_err(crate::Error::from)?;
        let subscriptions = Arc::<Subscriptions>::default();
        let shared = Shared {
            open: RwLock::default(),
            was_opened: AtomicBool::default(),
            callbacks: Arc::new(Callbacks::new(post)),
            subscriptions: subscriptions.clone(),
        };
        Ok(Self { parts: Some(Parts { runtime, shared: Arc::new(shared) }), subscriptions })
    }

    fn parts(&self) -> Result<(&Handle, &Arc<Shared>), Problem> {
        check_process()?;
        self.parts.as_ref().map(|parts| (parts.runtime.handle(), &parts.shared)).ok_or_else(Problem::closed)
    }

    /// `options` has the other keys of the protocol's `send`.
    pub fn send(&self, action: String, extras: Extras, options: Extras) -> Result<Work, Problem> {
        let (runtime, shared) = self.parts()?;
        let open = shared.open()?;
        let (broadcast, follows) = broadcast_of(action, extras, options)?;
        Ok(Work::new(runtime, &shared.callbacks, async move {
            let host = &open.host;
            let sent = match follows {
                true => host.send_and_follow(broadcast.clone()).await,
                false => host.send(broadcast.clone()).await,
            };
            sent.map(Output::Report).map_err(|refusal| Problem::rejection(host, broadcast, refusal))
        }))
    }

    /// Queues a broadcast whose report nobody wants.
    pub fn post(&self, action: String, extras: Extras, options: Extras) -> Result<(), Problem> {
        let host = &self.parts()?.1.open()?.host;
        let (broadcast, _) = broadcast_of(action, extras, options)?;
        host.post(broadcast.clone()).map(drop).map_err(|refusal| Problem::rejection(host, broadcast, refusal))
    }

    /// Any other method of the protocol, or one of those in this module.
    pub fn call(&self, method: String, params: Extras) -> Result<Work, Problem> {
        let (runtime, shared) = self.parts()?;
        let is_quick = matches!(&*method, "register" | "unregister" | "subscribe" | "unsubscribe");
        let answering = shared.clone().answer(method, json!(wire_form(params)));
        let answering = async move { problem::parse(answering.await?).map(Output::Value) };
        if is_quick {
            return Ok(Work::new(runtime, &shared.callbacks, answering));
        }
        // It may wait for the disk, and must go on to its end even if the caller does not.
        let task = runtime.spawn(answering);
        Ok(Work::new(runtime, &shared.callbacks, async { task.await? }))
    }

    /// Ends a delivery with its edit, or with the error of its function.
    pub fn reply(&self, ticket: u64, reply: Result<Extras, String>) {
        if let Ok((_, shared)) = self.parts() {
            shared.callbacks.reply(ticket, reply.map(|edit| json!(edit)).map_err(|text| json!({ "message": text })));
        }
    }

    /// The next event that a subscriber had not read when the host was closed.
    pub fn unread_event(&self, subscription: u64) -> Option<Value> {
        check_process().ok()?;
        problem::parse(self.subscriptions.unread(subscription)?).ok()
    }

    /// Closes at once, as the interpreter exits. Work that this ends is still answered.
    pub fn abandon(&self) {
        let (began, patience) = (Instant::now(), Duration::from_secs(2));
        let (Ok((_, shared)), Ok(mut closing)) = (self.parts(), self.call("close".into(), Extras::new())) else {
            return;
        };
        closing.wait(patience);
        while shared.callbacks.detached.load(Ordering::Acquire) > 0 && began.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Ends its threads. Work that is still under way is never answered.
    pub fn release(&mut self) {
        match self.parts.take() {
            // Its locks may be held by threads that are not here, and its temporary folder is still the parent's.
            parts if check_process().is_err() => std::mem::forget(parts),
            parts => parts.into_iter().for_each(|parts| parts.runtime.shutdown_background()),
        }
    }
}

/// Also says whether the sender waits for the whole cascade.
fn broadcast_of(action: String, extras: Extras, options: Extras) -> Result<(Broadcast, bool), Problem> {
    if options.is_empty() {
        return Ok((Intent::new(action).with_extras(extras).into(), false));
    }
    let mut options = wire_form(options);
    let follows = options.remove("follow") == Some(Value::Bool(true));
    let spec: SendSpec = options.to_serde().map_err(bad_option)?;
    Ok((SendSpec { action, extras, ..spec }.into(), follows))
}

/// Leaves out serde's list of the right names, which are the wire's and not the binding's.
fn bad_option(cause: ConvertError) -> Problem {
    let message = cause.to_string();
    match message.split_once(", expected one of").filter(|_| message.starts_with("unknown field")) {
        Some((unknown, _)) => {
            Problem::new(Kind::Invalid, format!("{unknown}; the type `SendOptions` lists the options"))
        }
        None => Problem::new(Kind::Invalid, message),
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.release();
    }
}
