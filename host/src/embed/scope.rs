//! Routes `tracing` events and `metrics` series to the session that they belong to.
//!
//! Both libraries have one global sink. Each session has its own Tokio runtime, and all work for a host runs in that
//! runtime's context, so the current runtime identifies the session.

use std::sync::{Arc, Once};

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Recorder, SharedString, Unit};
use parking_lot::RwLock;
use tokio::runtime::{Handle, Id};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber, span};

use super::log::{LogQueue, update_max_level};
use crate::host::Threads;
use crate::host::prometheus::ByPackage;

/// The sessions that have not been released, oldest first.
static SCOPES: RwLock<Vec<(Id, Arc<Scope>)>> = RwLock::new(Vec::new());

/// One session's log and metrics.
pub(super) struct Scope {
    pub log: Arc<LogQueue>,
    pub metrics: ByPackage,
}

/// Routes one runtime's log lines and metrics to a [`Scope`], until it is dropped.
pub(super) struct Route(Id);

impl Route {
    pub(super) fn new(runtime: &Handle, scope: Scope) -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            // These fail only if this process has run the command, whose own log and metrics then stay in use.
            tracing::subscriber::set_global_default(Router).ok();
            metrics::set_global_recorder(Router).ok();
        });
        SCOPES.write().push((runtime.id(), Arc::new(scope)));
        Self(runtime.id())
    }
}

impl Drop for Route {
    fn drop(&mut self) {
        SCOPES.write().retain(|(id, _)| *id != self.0);
        update_max_level();
    }
}

/// Returns the runtimes that this thread works for. The file watcher has a runtime that the session's runtime started.
fn current_runtimes() -> [Option<Id>; 2] {
    [Handle::try_current().ok().map(|runtime| runtime.id()), Threads::parent()]
}

fn scope_of(runtimes: [Option<Id>; 2]) -> Option<Arc<Scope>> {
    SCOPES.read().iter().find(|(id, _)| runtimes.contains(&Some(*id))).map(|(_, scope)| scope.clone())
}

/// Returns the session that wants a line. A line from a thread that all hosts share, such as a compiler's, goes to the
/// newest such session, so that the application sees it once.
fn reader_of(metadata: &Metadata<'_>) -> Option<Arc<Scope>> {
    match current_runtimes() {
        [None, None] => SCOPES.read().iter().map(|(_, scope)| scope).rfind(|it| it.log.wants(metadata)).cloned(),
        runtimes => scope_of(runtimes).filter(|scope| scope.log.wants(metadata)),
    }
}

fn with_metrics<T>(action: impl FnOnce(&ByPackage) -> T) -> Option<T> {
    scope_of(current_runtimes()).map(|scope| action(&scope.metrics))
}

fn is_host_event(metadata: &Metadata<'_>) -> bool {
    metadata.is_event() && metadata.target().starts_with("wasmcast")
}

struct Router;

impl Subscriber for Router {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if is_host_event(metadata) { Interest::sometimes() } else { Interest::never() }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(SCOPES.read().iter().map(|(_, scope)| scope.log.max_level()).max().unwrap_or(LevelFilter::OFF))
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        is_host_event(metadata) && reader_of(metadata).is_some()
    }

    fn event(&self, event: &Event<'_>) {
        if let Some(scope) = reader_of(event.metadata()) {
            scope.log.push(event);
        }
    }

    // Spans are never enabled, so the remaining methods are never called.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

impl Recorder for Router {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        with_metrics(|metrics| metrics.describe_counter(name, unit, help));
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        with_metrics(|metrics| metrics.describe_gauge(name, unit, help));
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        with_metrics(|metrics| metrics.describe_histogram(name, unit, help));
    }

    fn register_counter(&self, key: &Key, metadata: &metrics::Metadata<'_>) -> Counter {
        with_metrics(|metrics| metrics.register_counter(key, metadata)).unwrap_or_else(Counter::noop)
    }

    fn register_gauge(&self, key: &Key, metadata: &metrics::Metadata<'_>) -> Gauge {
        with_metrics(|metrics| metrics.register_gauge(key, metadata)).unwrap_or_else(Gauge::noop)
    }

    fn register_histogram(&self, key: &Key, metadata: &metrics::Metadata<'_>) -> Histogram {
        with_metrics(|metrics| metrics.register_histogram(key, metadata)).unwrap_or_else(Histogram::noop)
    }
}
