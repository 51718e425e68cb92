//! `wasmcast record`.

mod steps;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde_json::json;

use self::steps::Steps;
use crate::cli::Outcome;
use crate::cli::support::client::{Client, accepted, typed};
use crate::cli::support::signals::SignalQueue;
use crate::cli::support::{output, setup};
use crate::protocol::Request;
use crate::protocol::recording::{Opening, RecordParams, RecordStep, Traffic};
use crate::text::units::{Size, Span};
use crate::text::{count, escape, write_step, write_toml};

const POLL: Duration = Duration::from_millis(50);
/// This stays below the size of the largest file that `wasmcast test` reads.
const LARGEST_FILE: u64 = 60 << 20;

/// Write a running host's traffic as a scenario, with its outcomes as the expectations
#[derive(clap::Args)]
#[command(after_help = "\
It runs until Ctrl-C. The file holds the payloads.

Example:
  wasmcast record --socket host.sock -o monday.toml --omit body --omit user.email")]
pub(crate) struct Args {
    /// The socket of `wasmcast serve`
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// The scenario to write, which must not exist yet
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Leave this extra out, at any depth, by its name or a dotted path; may be repeated
    #[arg(long, value_name = "EXTRA")]
    omit: Vec<String>,
    /// Stop after this many sends
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Stop after this time
    #[arg(long, value_name = "TIME", value_parser = str::parse::<Span>)]
    duration: Option<Span>,
}

struct Recorder {
    client: Client,
    listener: u64,
    sends: usize,
}

impl Recorder {
    fn ask<T: DeserializeOwned>(&mut self, step: RecordStep) -> anyhow::Result<T> {
        typed(&accepted(self.client.ask(&Request::Record(RecordParams { listener: self.listener, step }))?)?)
    }

    async fn record(
        &mut self,
        args: &Args,
        signal_queue: &mut SignalQueue,
        file: &mut File,
        steps: &mut Steps<'_>,
    ) -> anyhow::Result<()> {
        let (began, mut is_stopping) = (Instant::now(), false);
        loop {
            let Traffic { sends, receivers, waiting, overflowed } = self.ask(RecordStep::Take)?;
            for send in sends.iter().take(args.count.unwrap_or(usize::MAX) - self.sends) {
                let text: String = steps.of(send, &receivers).iter().map(write_step).collect();
                if file.metadata()?.len() + text.len() as u64 > LARGEST_FILE {
                    bail!(
                        "the file has reached {}\nhelp: record the rest in another, or use --omit",
                        Size(LARGEST_FILE)
                    );
                }
                file.write_all(text.as_bytes())?;
                self.sends += 1;
            }
            if overflowed && waiting == 0 {
                bail!("the host had 256 MiB of traffic waiting, and stopped recording\nhelp: record at a quieter time");
            }
            if args.count == Some(self.sends) {
                return Ok(());
            }
            if is_stopping {
                if waiting > 0 {
                    output::note(format!("warning: {} had not ended, and are left out", count(waiting, "send")));
                }
                return Ok(());
            }
            let pause = if sends.is_empty() { POLL } else { Duration::ZERO };
            is_stopping = tokio::time::timeout(pause, signal_queue.next()).await.is_ok()
                || args.duration.is_some_and(|most| began.elapsed() >= most.0);
        }
    }
}

pub(crate) fn run(args: Args, mut signal_queue: SignalQueue) -> Outcome {
    let mut recorder = Recorder { client: Client::connect(&args.socket)?, listener: rand::random(), sends: 0 };
    let name = escape(&args.output.to_string_lossy()).into_owned();
    let start = recorder.ask(RecordStep::Start)?;
    let mut steps = Steps::new(&args.omit);
    let recorded = create(&args.output).and_then(|mut file| {
        signal_queue.begin_serving();
        output::note(format!("listening; {name} will hold the payloads, so keep it as you would the data"));
        file.write_all(opening(&start, &args.output).as_bytes())?;
        setup::block_on(1, recorder.record(&args, &mut signal_queue, &mut file, &mut steps))
            .inspect_err(|_| output::note(format!("{name} has the first {}", count(recorder.sends, "send"))))
    });
    recorder.ask::<()>(RecordStep::Stop).ok();
    recorded?;
    if recorder.sends == 0 {
        std::fs::remove_file(&args.output)?;
        bail!("nothing was sent meanwhile, so there is no {name}\nhelp: record for longer");
    }
    for path in steps.unmatched() {
        output::note(format!("warning: no send had an extra `{}` to leave out; check the name", escape(path)));
    }
    output::print(format!("Recorded {} in {name}", count(recorder.sends, "send")))?;
    Ok(true)
}

/// Creates a file that only its owner can read.
fn create(path: &Path) -> anyhow::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let advice = || format!("{} cannot be made; name a new file in a folder that you can write to", path.display());
    options.write(true).create_new(true).open(path).with_context(advice)
}

fn opening(start: &Opening, scenario: &Path) -> String {
    let folder = scenario.canonicalize().ok().and_then(|file| Some(file.parent()?.to_owned())).unwrap_or_default();
    let near = |file: &Option<String>| {
        file.as_ref().map(|file| Path::new(file).strip_prefix(&folder).unwrap_or(file.as_ref()).to_owned())
    };
    let mut manifests = Vec::new();
    for (package, file) in &start.packages {
        match near(file) {
            Some(file) => manifests.push(file),
            None => output::note(format!("warning: {} has no file; add one to `manifests`", escape(package))),
        }
    }
    let test = json!({ "name": "the recorded traffic", "step": start.steps });
    let scenario = json!({ "manifests": manifests, "policy": near(&start.policy), "test": [test] });
    format!("# Recorded from a running host. It holds the payloads that were sent.\n{}", write_toml(&scenario))
}
