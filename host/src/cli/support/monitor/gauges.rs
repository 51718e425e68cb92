//! Gauges are read when the metrics are scraped, so they cost a call nothing.

use metrics::{describe_gauge, gauge};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::dispatch::{Load, PackageLoad};

/// `load` comes with the number of the state folder's problems. It is `None` while the host is starting or stuck.
pub(super) fn render(load: Option<(Load, usize)>) -> String {
    // Each scrape gets a new recorder, so that an uninstalled package leaves no gauge behind.
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || {
        if let Some(bytes) = resident_bytes() {
            set("process_resident_memory_bytes", "Resident memory of the whole host.", bytes as f64);
        }
        if let Some((load, problems)) = &load {
            set("wasmcast_state_problems", "Lasting faults of the state folder, which `dump` lists.", *problems as f64);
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
    set("wasmcast_unfinished_broadcasts", "Broadcasts under way.", load.unfinished as f64);
    set("wasmcast_serial_queue_entries", "Entries in the serial queue.", load.serial_queue as f64);
    set("wasmcast_unloaded_packages", "Packages that did not load.", load.unloaded as f64);
}

fn set_by_package(load: &Load) {
    let set = |name: &'static str, help: &'static str, read: fn(&PackageLoad) -> f64| {
        describe_gauge!(name, help);
        for (package, load) in &load.packages {
            gauge!(name, "package" => package.clone()).set(read(load));
        }
    };
    set("wasmcast_queued_calls", "Deliveries and callbacks in the package's mailboxes.", |it| it.queued as f64);
    set("wasmcast_async_deliveries", "Open deliveries whose call has returned.", |it| it.async_deliveries as f64);
    set("wasmcast_running_processes", "Processes of the package that have an instance.", |it| it.running as f64);
    set("wasmcast_busy_processes", "Processes of the package that are in a call.", |it| it.busy as f64);
    set("wasmcast_quarantined_processes", "Processes of the package in quarantine.", |it| it.quarantined as f64);
    set("wasmcast_waiting_processes", "Processes of the package that wait for room.", |it| it.waiting as f64);
    set("wasmcast_memory_bytes", "Memories and tables of the package's processes.", |it| it.memory as f64);
}

/// Returns `None` except on Linux.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(size.trim().parse::<u64>().ok()? * 1024)
}
