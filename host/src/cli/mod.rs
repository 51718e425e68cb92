//! The `wasmcast` command, with one module for each subcommand. It is not part of the library's API.

mod commands;
mod support;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::commands::{
    audit, backup, build, check, dev, dump, explain, import, listen, new, pack, pm, pull, push, record, restore,
    schema, send, serve, test,
};
pub use self::support::monitor::Health;
use self::support::signals::Signals;
use self::support::{log, output, scratch, setup, stderr};

/// `Ok(false)` means that the command ran and found a failure. An error means that it could not run.
type Outcome = anyhow::Result<bool>;

/// Android's broadcast system for WebAssembly plugins.
#[derive(Parser)]
#[command(
    name = "wasmcast",
    version,
    max_term_width = 120,
    after_help = "\
Examples:
  wasmcast new my-plugin --lang rust && wasmcast build my-plugin && wasmcast test my-plugin
  wasmcast send --ordered -a org.example.MAIL_RECEIVED --es subject 'Lunch on Friday'
  wasmcast explain -a org.example.MAIL_RECEIVED --from org.example.tagger

Exit status: 0 fine; 1 a rejected send, a failed delivery, a failed test or a finding; 2 could not run.
Environment: WASMCAST_LOG (such as `debug`), WASMCAST_CACHE (a folder; empty for none)."
)]
enum Command {
    Send(send::Args),
    Explain(explain::Args),
    Check(check::Args),
    Test(test::Args),
    Audit(audit::Args),
    Import(import::Args),
    New(new::Args),
    Build(build::Args),
    Dev(dev::Args),
    Pack(pack::Args),
    Push(push::Args),
    Pull(pull::Args),
    Serve(serve::Args),
    Listen(listen::Args),
    Record(record::Args),
    Dump(dump::Args),
    Pm(pm::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    Schema(schema::Args),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  source <(wasmcast completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    ExitCode::from(main_with(std::env::args_os().collect()))
}

/// Runs this command line, and returns the exit status. It takes over the signals and the log of the process.
pub fn main_with(arguments: Vec<OsString>) -> u8 {
    let _flush = stderr::Flush;
    match run(arguments) {
        Ok(true) => 0,
        Ok(false) => 1,
        Err(error) => {
            log::fatal(&format!("{error:#}"));
            2
        }
    }
}

fn run(arguments: Vec<OsString>) -> Outcome {
    // This comes first, since process 1 loses any signal that it has no handler for.
    let signals = Signals::catch()?;
    let _cleanup = scratch::Cleanup;
    let command = Command::parse_from(arguments);
    // The toolchains that `build` runs would inherit a raised limit.
    if !matches!(command, Command::Build(_) | Command::Dev(_)) {
        setup::raise_open_files_limit();
    }
    if let Command::Serve(args) = command {
        return serve::run(args, signals);
    }
    if let Command::Record(args) = command {
        return record::run(args, signals.into_queue(false)?);
    }
    signals.exit_on_signal()?;
    log::start_for_command();
    match command {
        Command::Send(args) => send::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Check(args) => check::run(args),
        Command::Test(args) => test::run(args),
        Command::Audit(args) => audit::run(args),
        Command::Import(args) => import::run(args),
        Command::New(args) => new::run(args),
        Command::Build(args) => build::run(args),
        Command::Dev(args) => dev::run(args),
        Command::Pack(args) => pack::run(args),
        Command::Push(args) => push::run(args),
        Command::Pull(args) => pull::run(args),
        Command::Listen(args) => listen::run(args),
        Command::Dump(args) => dump::run(args),
        Command::Pm(args) => pm::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Completions { shell } => completions(shell),
        Command::Serve(_) | Command::Record(_) => unreachable!("it was started above"),
    }
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "wasmcast", &mut script);
    output::print(String::from_utf8_lossy(&script).trim_end())?;
    Ok(true)
}

#[test]
fn the_flags_are_consistent() {
    Command::command().debug_assert();
}
