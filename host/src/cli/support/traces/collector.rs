//! Sends batches of spans to the collector, and logs every span that is lost.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{SpanData, SpanExporter};
use parking_lot::Mutex;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

use super::{LOG, variable};
use crate::text::{count, escape};

/// The number of spans that may wait for export. Further spans are dropped, so that a slow collector never slows a send.
pub(super) const MAX_QUEUED_SPANS: usize = 16_384;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Counts the spans in the SDK's queue, which would drop spans without saying how many.
#[derive(Debug, Default)]
pub(super) struct Queue(Mutex<Counts>);

#[derive(Debug, Default)]
struct Counts {
    queued: usize,
    dropped: usize,
    /// The number of spans that the collector has not accepted since it last accepted any.
    failed: usize,
}

impl Queue {
    /// Reserves capacity for up to `spans` spans, and returns the number that fit.
    pub(super) fn reserve(&self, spans: usize) -> usize {
        let mut counts = self.0.lock();
        let fitting = spans.min(MAX_QUEUED_SPANS - counts.queued);
        counts.queued += fitting;
        counts.dropped += spans - fitting;
        fitting
    }

    fn log_dropped(&self) {
        let dropped = std::mem::take(&mut self.0.lock().dropped);
        if dropped > 0 {
            tracing::warn!(
                target: LOG,
                "dropped {}, because the fixed limit of {MAX_QUEUED_SPANS} were waiting for the collector; sample fewer \
                 traces with OTEL_TRACES_SAMPLER",
                count(dropped, "span")
            );
        }
    }

    /// Logs the spans that were lost and have not been counted in the log yet. This is for the shutdown.
    pub(super) fn log_losses(&self) {
        self.log_dropped();
        let Counts { queued, failed, .. } = *self.0.lock();
        if queued + failed > 0 {
            tracing::warn!(target: LOG, "stopping with {} that the collector has not received", count(queued + failed, "span"));
        }
    }
}

#[derive(Debug)]
pub(super) struct Collector {
    exporter: opentelemetry_otlp::SpanExporter,
    /// The host and port. The rest of the address may contain a key, so it is never logged.
    address: String,
    queue: Arc<Queue>,
}

/// Returns the name and the value of an OTLP setting. The variable for traces overrides the general one.
fn setting(key: &str) -> Option<(String, String)> {
    let names = [format!("OTEL_EXPORTER_OTLP_TRACES_{key}"), format!("OTEL_EXPORTER_OTLP_{key}")];
    names.into_iter().find_map(|name| variable(&name).map(|value| (name, value)))
}

fn protocol() -> anyhow::Result<Protocol> {
    let Some((name, value)) = setting("PROTOCOL") else { return Ok(Protocol::HttpBinary) };
    match &*value.to_ascii_lowercase() {
        "http/protobuf" => Ok(Protocol::HttpBinary),
        "http/json" => Ok(Protocol::HttpJson),
        _ => bail!(
            "{name} is `{}`, but spans can be exported only over HTTP; set it to http/protobuf or http/json, and \
             use the collector's HTTP port, which is usually 4318",
            escape(&value)
        ),
    }
}

/// A limit of 0 would make every export fail at once, so it counts as unset.
fn timeout() -> Duration {
    let milliseconds = setting("TIMEOUT").and_then(|(_, value)| value.parse::<u64>().ok());
    milliseconds.filter(|limit| *limit > 0).map_or(DEFAULT_TIMEOUT, Duration::from_millis)
}

fn http_client() -> anyhow::Result<reqwest::blocking::Client> {
    let mut certificates = Vec::new();
    if let Some((name, file)) = setting("CERTIFICATE") {
        let read = CertificateDer::pem_file_iter(&file).and_then(Iterator::collect);
        certificates = read.with_context(|| format!("cannot read {file}, which {name} names"))?;
        ensure!(!certificates.is_empty(), "{file}, which {name} names, contains no PEM certificate");
    }
    let tls = Arc::unwrap_or_clone(crate::tls::client_config_with(certificates)?);
    // A redirect would take the key in OTEL_EXPORTER_OTLP_HEADERS to another server.
    let builder = reqwest::blocking::Client::builder().redirect(reqwest::redirect::Policy::none());
    Ok(builder.tls_backend_preconfigured(tls).timeout(timeout()).build()?)
}

impl Collector {
    pub(super) fn from_environment(queue: Arc<Queue>) -> anyhow::Result<Option<Self>> {
        let Some((name, endpoint)) = setting("ENDPOINT") else { return Ok(None) };
        let url = reqwest::Url::parse(&endpoint).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let mut url = url.ok_or_else(|| anyhow!("{name} is not an HTTP address; write it as http://localhost:4318"))?;
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "{name} contains a login, which would not be sent; set an `authorization` header in \
             OTEL_EXPORTER_OTLP_HEADERS"
        );
        let address =
            format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or_default());
        // The library would append the path to a query, and would quote the whole address if it ended in white space.
        if !name.contains("_TRACES_") {
            let path = format!("{}/v1/traces", url.path().trim_end_matches('/'));
            url.set_path(&path);
        }
        let builder = opentelemetry_otlp::SpanExporter::builder().with_http().with_endpoint(url.as_str());
        let exporter =
            builder.with_timeout(timeout()).with_protocol(protocol()?).with_http_client(http_client()?).build();
        let exporter = exporter.context("cannot export spans with these OTEL_EXPORTER_OTLP variables")?;
        tracing::info!(target: LOG, "exporting spans to {address}");
        Ok(Some(Self { exporter, address, queue }))
    }

    /// Logs only the beginning and the end of an outage.
    fn note_outcome(&self, spans: usize, outcome: &OTelSdkResult) {
        let failed_before = {
            let mut counts = self.queue.0.lock();
            counts.queued -= spans;
            let failed = if outcome.is_ok() { 0 } else { counts.failed + spans };
            std::mem::replace(&mut counts.failed, failed)
        };
        let address = &self.address;
        match outcome {
            Err(error) if failed_before == 0 => {
                let cause = if let OTelSdkError::InternalFailure(cause) = error { cause } else { &error.to_string() };
                tracing::warn!(
                    target: LOG,
                    "cannot export spans to {address} ({cause}); check that the collector is running, that it accepts \
                     OTLP over HTTP on that port, and that its certificate is trusted"
                );
            }
            Ok(()) if failed_before > 0 => {
                tracing::warn!(target: LOG, "exporting spans to {address} again, after losing {}", count(failed_before, "span"));
            }
            _ => {}
        }
        self.queue.log_dropped();
    }
}

impl SpanExporter for Collector {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len();
        let outcome = self.exporter.export(batch).await;
        self.note_outcome(spans, &outcome);
        outcome
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
