//! A host's metrics in Prometheus's text format, for `wasmcast serve` and the language bindings.

mod gauges;
mod recorder;

use std::time::{Duration, Instant};

pub(crate) use self::recorder::ByPackage;
use crate::dispatch::Load;
use crate::host::Host;

/// How often samples are sorted into histogram buckets. Until then, the recorder keeps every sample in memory.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The values of a host's gauges at one moment.
pub(crate) struct Gauges {
    load: Load,
    state_problems: usize,
    measured_at: Instant,
}

impl Host {
    pub(crate) fn gauges(&self) -> Gauges {
        let measured_at = Instant::now();
        Gauges { load: self.measure(), state_problems: self.state_problems().len(), measured_at }
    }
}

impl ByPackage {
    /// Returns every series. `gauges` is `None` while the host is starting or stuck.
    ///
    /// `with_process` adds the series of the operating-system process. An embedded host leaves those to its
    /// application's Prometheus client, because a scrape must not have a series twice.
    pub(crate) fn to_text(&self, gauges: Option<&Gauges>, with_process: bool) -> String {
        if let Some(gauges) = gauges {
            self.drop_uninstalled(gauges);
        }
        self.render() + &gauges::render(gauges, with_process)
    }

    /// Keeps the recorder's memory bounded even if nothing reads the metrics. This never returns.
    pub(crate) async fn upkeep_loop<F: Future<Output = Option<Gauges>>>(&self, measure: impl Fn() -> F) {
        let mut packages = 0;
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.run_upkeep();
            if self.len() > 2 * packages
                && let Some(gauges) = measure().await
            {
                self.drop_uninstalled(&gauges);
                packages = self.len();
            }
        }
    }

    fn drop_uninstalled(&self, gauges: &Gauges) {
        self.keep_only(&gauges.load.packages.iter().map(|(name, _)| &**name).collect(), gauges.measured_at);
    }
}
