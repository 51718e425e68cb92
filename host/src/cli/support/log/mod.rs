//! Sets up logging: filters `tracing` events and writes them to standard error.

mod line;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::IsTerminal;
use std::sync::OnceLock;

use anyhow::Context;
use tracing::{Level, Subscriber};
use tracing_subscriber::layer::{self, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer};

use self::line::Style;
use super::{output, stderr};
use crate::host::Line;

const BASE_FILTER: &str = "warn,wasmcast::guest=info,wasmcast::firewall=info";

static STYLE: OnceLock<Style> = OnceLock::new();

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

impl<S: Subscriber> Layer<S> for Style {
    fn on_event(&self, event: &tracing::Event<'_>, _: layer::Context<'_, S>) {
        stderr::write_line(self.render(Line::from(event)));
    }
}

/// Installs the global logger. `extra_directives` are added to the default filter, which `WASMCAST_LOG` replaces.
fn start(format: Format, has_time: bool, extra_directives: &str) -> Style {
    let is_coloured = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let style = *STYLE.get_or_init(|| Style { format, has_time, is_coloured });
    let filter =
        EnvFilter::try_from_env("WASMCAST_LOG").unwrap_or_else(|_| format!("{BASE_FILTER},{extra_directives}").into());
    // This fails only in a Python process that has opened a host before, where the lines go to that host's log.
    tracing_subscriber::registry().with(filter).with(style).try_init().ok();
    style
}

pub(crate) fn start_for_command() {
    // Crashes are not logged, because the printed report shows them.
    start(Format::Text, false, "wasmcast::crash=off");
}

pub(crate) fn start_for_daemon(format: Format) -> anyhow::Result<()> {
    let style = start(format, true, "wasmcast::serve=info,wasmcast::bridge=info");
    let describe_gap = move |dropped: u64| {
        let mut line = Line::new(
            Level::WARN,
            "wasmcast::log",
            "log lines were dropped because standard error was not read fast enough",
        );
        line.fields.push(("dropped", dropped.into()));
        style.render(line)
    };
    stderr::start_queue(describe_gap).context("cannot start the log thread")?;
    // The default panic hook would bypass the log's queue.
    std::panic::set_hook(Box::new(move |panic| {
        let mut line = Line::new(Level::ERROR, "wasmcast::panic", &panic.to_string());
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            line.message += &format!("\n{backtrace}");
        }
        stderr::write_line(style.render(line));
    }));
    Ok(())
}

/// Logs why the command could not run, regardless of the filter.
pub(crate) fn fatal(error: &str) {
    match STYLE.get().filter(|style| style.format == Format::Json) {
        Some(style) => stderr::write_line(style.render(Line::new(Level::ERROR, "wasmcast::serve", error))),
        None => output::note(format_args!("error: {error}")),
    }
}
