//! Runs one case in a fresh process, so that the kernel's figures for memory and processor time are the case's own.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

use crate::results::Results;
use crate::timing::Samples;
use crate::{burst, fan_out, https, persistence};

/// The flag that makes the benchmark run one case and print its figures as JSON. The case's name and its argument
/// follow the flag.
pub const FLAG: &str = "--apart";

pub fn serve(case: &str, argument: &str) -> Result<()> {
    let figures = match case {
        "burst" => burst::run_one(argument.parse()?)?,
        "fan-out" => fan_out::run_one(argument.parse()?)?,
        "https" => https::run_one(argument.as_ref())?,
        "idle" => persistence::run_one(argument.as_ref())?,
        _ => bail!("there is no case `{case}`"),
    };
    println!("{}", serde_json::to_string(&figures)?);
    Ok(())
}

/// Runs the case with each of the two arguments alternately, for this many rounds. The samples are indexed by figure,
/// and then by argument.
pub fn compare<const N: usize>(case: &str, arguments: [impl ToString; 2], rounds: usize) -> Result<[[Samples; 2]; N]> {
    let mut samples: [[Samples; 2]; N] = std::array::from_fn(|_| Default::default());
    for _ in 0..rounds {
        for (index, argument) in arguments.iter().enumerate() {
            for (of_figure, value) in samples.iter_mut().zip(run::<N>(case, &argument.to_string())?) {
                of_figure[index].0.push(value);
            }
        }
    }
    Ok(samples)
}

fn run<const N: usize>(case: &str, argument: &str) -> Result<[f64; N]> {
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args([FLAG, case, argument]).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the case `{case} {argument}` failed");
    let figures: Vec<f64> = serde_json::from_slice(&output.stdout)?;
    figures.try_into().ok().context("the case printed other figures than expected")
}

/// Returns whether the kernel's figures can be read. If not, the part is listed as not measured.
pub fn can_measure(results: &mut Results, part: &str) -> bool {
    let has_figures = status_kb("VmHWM").is_ok() && processor_seconds().is_ok();
    if !has_figures {
        results.not_measured.insert(part.into(), "this system has no /proc like that of Linux".into());
    }
    has_figures
}

/// Returns one of the kernel's figures for this process's memory, such as `VmRSS`.
pub fn status_kb(name: &str) -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    Ok(line.with_context(|| format!("there is no {name}"))?.trim_end_matches("kB").trim().parse()?)
}

/// Resets the kernel's record of peak memory, which earlier work such as compiling has raised.
pub fn reset_peak() -> Result<()> {
    Ok(std::fs::write("/proc/self/clear_refs", "5")?)
}

/// Returns the processor time of this process's current threads, including time in the kernel.
pub fn processor_seconds() -> Result<f64> {
    let mut nanoseconds = 0.0;
    for thread in std::fs::read_dir("/proc/self/task")? {
        let text = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += text.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    Ok(nanoseconds / 1e9)
}
