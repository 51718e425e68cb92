//! The Python and Node.js bindings. Each is timed by a script in its own language, which `scripts/bench` sets up.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::hosts::{ACTION, COMPONENT, manifest_text};
use crate::results::Results;
use crate::timing::Samples;

fn environment() -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name("bindings"))
}

fn measure(interpreter: &Path, script: &str) -> Result<HashMap<String, Samples>> {
    let manifests = tempfile::tempdir()?;
    std::fs::write(manifests.path().join("guest.wasm"), &**COMPONENT)?;
    for (name, receiver, action) in [("reader", "Reader", ACTION), ("w0", "Worker", "WORK0"), ("w1", "Worker", "WORK1")]
    {
        let text = manifest_text(name, receiver, &format!("{{ actions = ['{action}'] }}"));
        std::fs::write(manifests.path().join(format!("{name}.toml")), text)?;
    }
    let mut command = Command::new(interpreter);
    command.arg(environment()?.join(script)).arg(manifests.path());
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/extism-guest/guest.wasm"));
    let run = command.stderr(Stdio::inherit()).output().with_context(|| format!("{script} cannot be run"))?;
    ensure!(run.status.success(), "{script} failed");
    let samples: HashMap<String, Vec<f64>> = serde_json::from_slice(&run.stdout)?;
    Ok(samples.into_iter().map(|(name, seconds)| (name, Samples(seconds))).collect())
}

pub fn python(results: &mut Results) -> Result<()> {
    let samples = measure(&environment()?.join("venv/bin/python"), "python.py")?;
    results.ratio("python_vs_extism", &samples["python"], &samples["python_extism"]);
    results.ratio("python_thread_speedup", &samples["python_one_thread"], &samples["python_two_threads"]);
    results.time("python_send", &samples["python"]);
    results.time("python_extism", &samples["python_extism"]);
    Ok(())
}

pub fn node(results: &mut Results) -> Result<()> {
    let samples = measure(Path::new("node"), "node.mjs")?;
    results.ratio("node_vs_extism", &samples["node"], &samples["node_extism"]);
    results.ratio("node_vs_extism_untimed", &samples["node"], &samples["node_extism_untimed"]);
    results.time("node_send", &samples["node"]);
    results.time("node_extism", &samples["node_extism"]);
    results.time("node_extism_untimed", &samples["node_extism_untimed"]);
    Ok(())
}
