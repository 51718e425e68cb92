//! Measures wasmcast through its public API. Run it with `scripts/bench`.

mod bare;
mod bindings;
mod bridge;
mod burst;
mod calls;
mod chart;
mod extism;
mod fan_out;
mod footprint;
mod hosts;
mod https;
mod instructions;
mod load;
mod overload;
mod persistence;
mod pools;
mod results;
mod routing;
mod services;
mod startup;
mod subprocess;
mod timing;
mod work;

use anyhow::{Context, Result, bail};

use crate::results::Results;

type Part = fn(&mut Results) -> Result<()>;

/// The parts of the benchmark. `memory` runs first, while the instance pool is still unused.
const PARTS: [(&str, Part); 29] = [
    ("memory", footprint::memory),
    ("warm", calls::warm),
    ("cold", calls::cold),
    ("chain", calls::chain),
    ("instructions", instructions::sends),
    ("payloads", calls::payloads),
    ("work", work::parsing),
    ("nested", work::nested),
    ("store", services::store),
    ("rpc", services::rpc),
    ("https", https::reuse),
    ("startup", startup::cached),
    ("routing", routing::growth),
    ("cores", load::two_cores),
    ("senders", load::two_senders),
    ("hot", pools::hot),
    ("waiting", pools::waiting),
    ("burst", burst::growth),
    ("latency", load::beside_a_spinner),
    ("neighbour", load::beside_a_busy_pool),
    ("overload", overload::at_twice_the_capacity),
    ("fan-out", fan_out::growth),
    ("remembered", persistence::memory),
    ("install", footprint::install),
    ("command", footprint::command),
    ("languages", calls::languages),
    ("python", bindings::python),
    ("node", bindings::node),
    ("bridge", bridge::throughput),
];

fn main() -> Result<()> {
    let (mut json, mut chart, mut only) = (false, None, Vec::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(flag) = arguments.next() {
        match flag.as_str() {
            "--json" => json = true,
            "--chart" => chart = Some(arguments.next().context("--chart takes a file")?),
            "--only" => only.extend(arguments.next()),
            subprocess::FLAG => {
                return subprocess::serve(&arguments.next().unwrap_or_default(), &arguments.next().unwrap_or_default());
            }
            instructions::FLAG => return instructions::run_case(&arguments.next().context("a case has a name")?),
            _ => bail!("usage: scripts/bench [--json] [--chart FILE] [--only PART]"),
        }
    }
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = only.iter().find(|name| !names.contains(&name.as_str())) {
        bail!("there is no part `{unknown}`; the parts are {}", names.join(", "));
    }

    let mut results = Results::default();
    for (name, part) in PARTS.into_iter().filter(|(name, _)| only.is_empty() || only.contains(&name.to_string())) {
        eprintln!("measuring {name}");
        part(&mut results).with_context(|| format!("the part `{name}` failed"))?;
    }
    if let Some(file) = chart {
        std::fs::write(file, chart::render(&results)?)?;
    }
    println!("{}", if json { serde_json::to_string_pretty(&results)? } else { results.to_string() });
    Ok(())
}
