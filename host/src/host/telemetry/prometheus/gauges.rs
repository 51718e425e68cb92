//! The Prometheus gauges. They are computed on each scrape, so they add no cost to plugin calls.

use metrics::{describe_gauge, gauge};
use metrics_exporter_prometheus::PrometheusBuilder;

use super::Gauges;
use crate::dispatch::{Load, PackageLoad};

/// Renders the gauges in Prometheus's text format. `gauges` is `None` while the host is starting or stuck.
pub(super) fn render(gauges: Option<&Gauges>, with_process: bool) -> String {
    // Each scrape gets a new recorder, so that an uninstalled package leaves no gauge behind.
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || {
        if with_process && let Some(bytes) = resident_bytes() {
            set("process_resident_memory_bytes", "Resident memory of the host process, in bytes.", bytes as f64);
        }
        if let Some(Gauges { load, state_problems, .. }) = gauges {
            set(
                "wasmcast_state_problems",
                "Number of unresolved problems with the state folder. `wasmcast dump` lists them.",
                *state_problems as f64,
            );
            set_totals(load);
            set_by_package(load);
        }
    });
    recorder.handle().render()
}

fn set(name: &'static str, help: &'static str, value: f64) {
    describe_gauge!(name, help);
    gauge!(name).set(value);
}

fn set_totals(load: &Load) {
    set("wasmcast_unfinished_broadcasts", "Number of broadcasts in progress.", load.unfinished as f64);
    set("wasmcast_serial_queue_entries", "Number of entries waiting in the serial queue.", load.serial_queue as f64);
    set("wasmcast_unloaded_packages", "Number of packages that failed to load.", load.unloaded as f64);
}

fn set_by_package(load: &Load) {
    let set = |name: &'static str, help: &'static str, read: fn(&PackageLoad) -> f64| {
        describe_gauge!(name, help);
        for (package, load) in &load.packages {
            gauge!(name, "package" => package.clone()).set(read(load));
        }
    };
    set("wasmcast_queued_calls", "Number of deliveries and callbacks waiting in the package's mailboxes.", |it| {
        it.queued as f64
    });
    set(
        "wasmcast_async_deliveries",
        "Number of the package's deliveries that went async and have not finished.",
        |it| it.async_deliveries as f64,
    );
    set(
        "wasmcast_running_processes",
        "Number of the package's processes that are running, whether busy or idle.",
        |it| it.running as f64,
    );
    set("wasmcast_busy_processes", "Number of the package's processes that are executing a call.", |it| it.busy as f64);
    set(
        "wasmcast_quarantined_processes",
        "Number of the package's processes that are in quarantine after repeated crashes.",
        |it| it.quarantined as f64,
    );
    set(
        "wasmcast_waiting_processes",
        "Number of the package's processes waiting for capacity under the `processes` or `total-memory` limit.",
        |it| it.waiting as f64,
    );
    set(
        "wasmcast_memory_bytes",
        "Size of the WebAssembly memories and tables of the package's processes, in bytes.",
        |it| it.memory as f64,
    );
}

/// Returns the resident memory of this process, or `None` on systems other than Linux.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(size.trim().parse::<u64>().ok()? * 1024)
}
