//! A metrics recorder that keeps each package's series separately, so that they can be dropped when the package is
//! uninstalled.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle, PrometheusRecorder};
use parking_lot::Mutex;

/// The histograms' buckets in seconds, from a warm call up to the default deadline.
const BUCKETS: [f64; 14] = [1e-5, 1e-4, 5e-4, 0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 10.0, 60.0];

#[derive(Clone, Default)]
pub(crate) struct ByPackage(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// Series without a package are under the empty name.
    recorders: HashMap<String, Entry>,
    help: HashMap<KeyName, (Option<Unit>, SharedString)>,
}

struct Entry {
    recorder: PrometheusRecorder,
    last_registered: Instant,
}

fn new_recorder() -> Result<PrometheusRecorder, BuildError> {
    Ok(PrometheusBuilder::new().set_buckets(&BUCKETS)?.build_recorder())
}

impl ByPackage {
    fn describe(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.0.lock().help.insert(name, (unit, help));
    }

    /// Returns `None` if no recorder can be made.
    fn register<T>(&self, key: &Key, register: impl FnOnce(&PrometheusRecorder) -> T) -> Option<T> {
        let package = key.labels().find(|label| label.key() == "package").map_or("", |label| label.value());
        let State { recorders, help } = &mut *self.0.lock();
        if !recorders.contains_key(package) {
            recorders.insert(package.into(), Entry { recorder: new_recorder().ok()?, last_registered: Instant::now() });
        }
        let entry = recorders.get_mut(package)?;
        entry.last_registered = Instant::now();
        if let Some((name, (unit, help))) = help.get_key_value(key.name()) {
            // This recorder keeps descriptions by name alone, whatever the kind of metric.
            entry.recorder.describe_counter(name.clone(), *unit, help.clone());
        }
        Some(register(&entry.recorder))
    }

    pub(super) fn len(&self) -> usize {
        self.0.lock().recorders.len()
    }

    /// Drops the series of every package that is not in `packages`. Series that were registered since `measured_at` are
    /// kept, because their package may have been installed after the list was made.
    pub(super) fn keep_only(&self, packages: &HashSet<&str>, measured_at: Instant) {
        let is_gone = |package: &String, entry: &mut Entry| {
            !package.is_empty() && !packages.contains(package.as_str()) && entry.last_registered < measured_at
        };
        let gone: Vec<_> = self.0.lock().recorders.extract_if(is_gone).collect();
        drop(gone);
    }

    /// Returns a handle for each recorder, so that the series can be read without holding the lock. The dispatcher
    /// registers series while it holds its own lock, so it must not wait for a reader.
    fn handles(&self) -> Vec<PrometheusHandle> {
        self.0.lock().recorders.values().map(|entry| entry.recorder.handle()).collect()
    }

    pub(super) fn run_upkeep(&self) {
        self.handles().iter().for_each(PrometheusHandle::run_upkeep);
    }

    /// Renders all series. Prometheus's text format requires the series of one metric to be together, under one
    /// heading.
    pub(super) fn render(&self) -> String {
        let mut families = BTreeMap::<String, String>::new();
        for handle in self.handles() {
            for family in handle.render().split_terminator("\n\n") {
                let (heading, series): (Vec<_>, Vec<_>) = family.lines().partition(|line| line.starts_with('#'));
                let kind = heading.last().copied().unwrap_or_default();
                let text = families.entry(kind.into()).or_insert_with(|| heading.join("\n") + "\n");
                text.extend(series.iter().flat_map(|line| [line, "\n"]));
            }
        }
        families.into_values().map(|family| family + "\n").collect()
    }
}

impl Recorder for ByPackage {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.describe(name, unit, help);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.describe(name, unit, help);
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.describe(name, unit, help);
    }

    fn register_counter(&self, key: &Key, metadata: &Metadata<'_>) -> Counter {
        self.register(key, |recorder| recorder.register_counter(key, metadata)).unwrap_or_else(Counter::noop)
    }

    fn register_gauge(&self, key: &Key, metadata: &Metadata<'_>) -> Gauge {
        self.register(key, |recorder| recorder.register_gauge(key, metadata)).unwrap_or_else(Gauge::noop)
    }

    fn register_histogram(&self, key: &Key, metadata: &Metadata<'_>) -> Histogram {
        self.register(key, |recorder| recorder.register_histogram(key, metadata)).unwrap_or_else(Histogram::noop)
    }
}
