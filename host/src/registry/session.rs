//! The requests to one repository, each under a deadline.

use std::future::poll_fn;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use oci_client::client::ClientProtocol;
use oci_client::errors::{DigestError, OciDistributionError};
use oci_client::manifest::{
    IMAGE_MANIFEST_LIST_MEDIA_TYPE, IMAGE_MANIFEST_MEDIA_TYPE, OCI_IMAGE_INDEX_MEDIA_TYPE, OCI_IMAGE_MEDIA_TYPE,
};
use oci_client::{Client, RegistryOperation};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};

use super::credentials::{self, Login};
use super::error::root_cause;
use super::layout::{Blob, Layer};
use super::route::Route;
use super::{Error, Options, Reference};
use crate::text::units::Span;

/// All kinds, since a registry says that there is no such tag if it has one of another kind.
const ACCEPTED: &[&str] =
    &[OCI_IMAGE_MEDIA_TYPE, OCI_IMAGE_INDEX_MEDIA_TYPE, IMAGE_MANIFEST_MEDIA_TYPE, IMAGE_MANIFEST_LIST_MEDIA_TYPE];
/// In bytes a second. The client does not say how far an upload is, so the whole of it gets one deadline.
const SLOWEST_UPLOAD: u64 = 64 << 10;

pub(super) struct Session {
    client: Client,
    image: oci_client::Reference,
    login: Login,
    timeout: Duration,
}

impl Session {
    pub(super) async fn open(
        reference: &Reference,
        options: &Options,
        operation: RegistryOperation,
    ) -> Result<Self, Error> {
        let mut route = Route::to(reference, options.plain_http, |name| std::env::var(name).ok());
        let registry = reference.registry.clone();
        let login = off_the_runtime(move || credentials::find(&registry)).await?;
        let client = new_client(&route).await?;
        let mut session = Self { client, image: reference.for_client(), login, timeout: options.timeout };
        let mut greeting = session.greet(operation).await?;
        if route.may_fall_back && greeting.as_ref().is_err_and(lacks_tls) {
            route.protocol = ClientProtocol::Http;
            session.client = new_client(&route).await?;
            greeting = session.greet(operation).await?;
        }
        greeting.map_err(|cause| Error::explain(cause, &session.login.help))?;
        Ok(session)
    }

    /// Left to itself, the client would hide why it got no token.
    async fn greet(&self, operation: RegistryOperation) -> Result<Result<Option<String>, OciDistributionError>, Error> {
        within(self.timeout, self.client.auth(&self.image, &self.login.auth, operation)).await
    }

    async fn ask<T>(
        &self,
        limit: Duration,
        request: impl Future<Output = Result<T, OciDistributionError>>,
    ) -> Result<T, Error> {
        within(limit, request).await?.map_err(|cause| Error::explain(cause, &self.login.help))
    }

    /// With its digest, which the client has checked against the one that the reference pins.
    pub(super) async fn get_manifest(&self) -> Result<(Bytes, String), Error> {
        self.ask(self.timeout, self.client.pull_manifest_raw(&self.image, &self.login.auth, ACCEPTED)).await
    }

    pub(super) async fn get_blob(&self, layer: &Layer, mut progress: impl FnMut(u64, u64)) -> Result<Vec<u8>, Error> {
        progress(0, layer.size);
        let mut body = self.ask(self.timeout, self.client.pull_blob_stream(&self.image, layer.digest.as_str())).await?;
        let mut bytes = Vec::new();
        // The stream ends in an error if the digest is wrong.
        while let Some(chunk) = within(self.timeout, poll_fn(|cx| body.stream.as_mut().poll_next(cx))).await? {
            let chunk = chunk.map_err(|cause| broken(&cause, bytes.len(), layer))?;
            if (bytes.len() + chunk.len()) as u64 > layer.size {
                let message = format!("the download is larger than the {} bytes that were announced", layer.size);
                return Err(Error::of_registry(message));
            }
            bytes.extend_from_slice(&chunk);
            progress(bytes.len() as u64, layer.size);
        }
        if (bytes.len() as u64) < layer.size {
            return Err(truncated(bytes.len(), layer));
        }
        Ok(bytes)
    }

    pub(super) async fn put_blob(&self, blob: &Blob) -> Result<(), Error> {
        // If this is refused, the upload says why.
        if matches!(within(self.timeout, self.client.blob_exists(&self.image, &blob.digest)).await?, Ok(true)) {
            return Ok(());
        }
        let limit = self.timeout.saturating_add(Duration::from_secs(blob.bytes.len() as u64 / SLOWEST_UPLOAD));
        self.ask(limit, self.client.push_blob(&self.image, blob.bytes.clone(), &blob.digest)).await?;
        Ok(())
    }

    pub(super) async fn put_manifest(&self, manifest: &Blob) -> Result<(), Error> {
        let media_type = OCI_IMAGE_MEDIA_TYPE.parse().map_err(|_| Error::of_registry("the media type is no header"))?;
        self.ask(self.timeout, self.client.push_manifest_raw(&self.image, manifest.bytes.clone(), media_type)).await?;
        Ok(())
    }
}

async fn new_client(route: &Route) -> Result<Client, Error> {
    // The client takes no provider but the default one, and panics if there is none.
    if CryptoProvider::get_default().is_none() {
        #[allow(deprecated, reason = "the provider with post-quantum algorithms takes a C library to build")]
        let provider = ring::default_provider();
        // If another thread was first, its provider serves.
        provider.install_default().ok();
    }
    let config = route.config();
    // It reads the system's certificates.
    let client = off_the_runtime(move || Client::try_from(config).map_err(|cause| root_cause(&cause))).await?;
    client.map_err(|cause| {
        let help = "install the system's CA certificates or set SSL_CERT_FILE, and check HTTPS_PROXY if it is set";
        Error::new(format!("no HTTP client can be set up: {cause}"), help)
    })
}

async fn off_the_runtime<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|cause| Error::new(format!("no HTTP client can be set up: {cause}"), "try again"))
}

/// Also catches a panic: the client unwraps a token that fits no header, and an upload address that is no URL.
async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
    let mut work = Box::pin(work);
    let guarded = poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(cx))) {
        Ok(poll) => poll.map(Ok),
        Err(_) => Poll::Ready(Err(Error::of_registry("the registry sent a malformed token or address"))),
    });
    tokio::time::timeout(limit, guarded).await.map_err(|_| {
        let message = format!("the registry stalled: the timeout of {} passed", Span(limit));
        Error::new(message, "try again, or allow a longer timeout")
    })?
}

/// A registry with a bad certificate has TLS, and is not asked again without it.
fn lacks_tls(error: &OciDistributionError) -> bool {
    let OciDistributionError::RequestError(cause) = error else {
        return false;
    };
    let is_first_request = cause.url().is_some_and(|url| url.path() == "/v2/");
    is_first_request && cause.is_connect() && !root_cause(cause).contains("certificate")
}

fn broken(cause: &io::Error, received: usize, layer: &Layer) -> Error {
    if (received as u64) < layer.size {
        return truncated(received, layer);
    }
    match cause.get_ref().and_then(|inner| inner.downcast_ref::<DigestError>()) {
        Some(cause) => Error::wrong_digest("the download", cause),
        None => Error::of_registry(format!("the download broke off: {}", root_cause(cause))),
    }
}

fn truncated(received: usize, layer: &Layer) -> Error {
    Error::of_registry(format!("the download is truncated: it ended after {received} of {} bytes", layer.size))
}
