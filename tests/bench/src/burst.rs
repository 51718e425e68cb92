//! Many awaited sends at once to one plugin. Each burst runs in a process of its own, for a true peak of memory.

use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use tokio::runtime::Builder;
use wasmcast::{Broadcast, Host, Intent};

use crate::footprint::status_kb;
use crate::hosts::{ACTION, host_of, send};
use crate::results::Results;
use crate::timing::{Samples, seconds};

/// With a number, it makes the bench run one burst and print its seconds and kilobytes.
pub const FLAG: &str = "--one-burst";
const SIZES: [usize; 2] = [10_000, 100_000];
const ROUNDS: usize = 5;

fn work(rounds: i64) -> Broadcast {
    Intent::new(ACTION).extra("rounds", rounds).ordered()
}

/// Short calls end on their sender's task and would never pile up. So a call that outlasts its first slice goes ahead,
/// and on one thread it cannot go on until all the others wait behind it.
async fn send_at_once(host: &Host, sends: usize) -> Result<()> {
    let (long, short) = (work(800_000), work(1));
    let mut waiting = Vec::new();
    for broadcast in std::iter::once(&long).chain(std::iter::repeat_n(&short, sends)) {
        let mut sending = Box::pin(send(host, broadcast, 1, 1));
        ensure!(futures_util::poll!(&mut sending).is_pending(), "a send did not wait");
        waiting.push(sending);
    }
    for sending in waiting {
        sending.await?;
    }
    Ok(())
}

pub fn run_one(sends: usize) -> Result<()> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let host = host_of(&runtime, 1, "Worker")?;
    runtime.block_on(send(&host, &work(1), 1, 1))?;
    // Forgets the peak that compiling left.
    std::fs::write("/proc/self/clear_refs", "5")?;
    let before = status_kb("VmRSS")?;
    let took = seconds(|| runtime.block_on(send_at_once(&host, sends)))?;
    println!("[{took}, {}]", status_kb("VmHWM")? - before);
    Ok(())
}

fn run_apart(sends: usize) -> Result<[f64; 2]> {
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args([FLAG, &sends.to_string()]).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the burst of {sends} failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

pub fn growth(results: &mut Results) -> Result<()> {
    if status_kb("VmHWM").is_err() {
        results.not_measured.insert("burst".into(), "this system has no /proc".into());
        return Ok(());
    }
    let mut times = SIZES.map(|_| Samples::default());
    let mut peaks = SIZES.map(|_| Samples::default());
    for _ in 0..ROUNDS {
        for (index, sends) in SIZES.into_iter().enumerate() {
            let [took, peak] = run_apart(sends)?;
            times[index].0.push(took);
            peaks[index].0.push(peak);
        }
    }
    results.ratio("burst_time_growth", &times[1], &times[0]);
    results.ratio("burst_memory_growth", &peaks[1], &peaks[0]);
    for (index, sends) in SIZES.into_iter().enumerate() {
        results.figure(&format!("burst_{sends}_ms"), times[index].median() * 1e3);
        results.figure(&format!("burst_{sends}_peak_kb"), peaks[index].median());
    }
    Ok(())
}
