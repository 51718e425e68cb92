//! Pushes packages to OCI registries and pulls them, in the CNCF layout for Wasm.
//!
//! A reference has the form `oci://HOST/REPOSITORY:TAG`, where the tag defaults to `latest`. Append `@sha256:…` to pin
//! a digest. There is no default host. Credentials come from Docker's `config.json` and its credential helpers.
//!
//! # Examples
//!
//! ```no_run
//! use wasmcast::registry::{self, Options};
//!
//! # async fn copy() -> Result<(), registry::Error> {
//! let options = Options::new();
//! let package = registry::pull("oci://registry.example/mail/tagger:1.0.0", &options).await?;
//! let digest = registry::push("oci://localhost:5000/mail/tagger:1.0.0", package, &options).await?;
//! # Ok(()) }
//! ```
//!
//! [`push`] and [`pull`] require a tokio runtime with I/O and time enabled. They use the process's default rustls
//! provider, and install *ring* as the default if there is none. To use another provider, install it first.

mod challenge;
mod component;
mod credentials;
mod digest;
mod error;
mod helper;
mod index;
mod layout;
mod reference;
mod repository;
mod response;
mod retry;
mod route;
mod session;
mod token;
mod transport;

use std::time::Duration;

use bytes::Bytes;

pub use self::error::Error;
use self::layout::Artifact;
pub(crate) use self::reference::Reference;
use self::repository::Repository;
use self::session::Access;
use crate::text::units::Size;

/// The maximum size of a file that is pushed or pulled.
pub(crate) const PACKAGE_SIZE: Size = Size(256 << 20);

/// Connection options for [`push`] and [`pull`].
#[derive(Clone, Debug)]
pub struct Options {
    plain_http: bool,
    timeout: Duration,
}

impl Options {
    /// Creates the default options: HTTPS and a timeout of 30 seconds. A registry on a loopback address that has no TLS
    /// is reached over plain HTTP.
    pub fn new() -> Self {
        Self { plain_http: false, timeout: Duration::from_secs(30) }
    }

    /// Sets whether to use plain HTTP for any registry, and to follow its redirects to other plain HTTP addresses. The
    /// default is `false`.
    ///
    /// With plain HTTP, anyone on the network path can read the password and change what a tag resolves to.
    #[must_use]
    pub fn plain_http(mut self, plain_http: bool) -> Self {
        self.plain_http = plain_http;
        self
    }

    /// Sets how long to wait for a response, or for the next part of a download. The default is 30 seconds.
    ///
    /// An upload gets one more second for each 64 KiB. The timeout does not limit the total time of a download that
    /// keeps making progress. It also limits the total time that one request waits for a busy server.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// Downloads a package file, and verifies its size and digest. If the reference names an index, this downloads the
/// index's Wasm entry.
///
/// This does not verify the package's signature. [`Manifest::from_package`](crate::Manifest::from_package) does.
///
/// # Errors
///
/// Returns an [`Error`] if:
///
/// - `reference` is malformed;
/// - the registry is unreachable, times out, refuses access, or does not have the package;
/// - the registry requires plain HTTP, and `options` does not allow it;
/// - the artifact is not a Wasm package, or is larger than 256 MiB;
/// - the download does not match its size or digest.
///
/// # Panics
///
/// Panics if it is polled outside a tokio runtime, or if the runtime's timers are disabled.
pub async fn pull(reference: &str, options: &Options) -> Result<Vec<u8>, Error> {
    let pulled = download(&Reference::parse(reference)?, options, |_, _| {}).await?;
    Ok(pulled.bytes)
}

/// Uploads a package file or a component under a tag. Returns the digest that pins it, as `sha256:…`. The same bytes
/// always get the same digest.
///
/// # Errors
///
/// Returns an [`Error`] if:
///
/// - `reference` is malformed or includes a digest;
/// - `package` is not a WebAssembly component, or is larger than 256 MiB;
/// - the registry is unreachable, times out, or refuses access or the upload;
/// - the registry requires plain HTTP, and `options` does not allow it.
///
/// # Panics
///
/// Panics if it is polled outside a tokio runtime, or if the runtime's timers are disabled.
pub async fn push(reference: &str, package: impl Into<Vec<u8>>, options: &Options) -> Result<String, Error> {
    upload(&Reference::parse(reference)?, package.into(), options).await
}

pub(crate) struct Pulled {
    pub bytes: Vec<u8>,
    /// The digest of the OCI manifest or index that the reference names, which is what a reference pins.
    pub digest: String,
}

/// Downloads a package. `progress` is called with the number of bytes received and the total.
pub(crate) async fn download(
    reference: &Reference,
    options: &Options,
    progress: impl FnMut(u64, u64),
) -> Result<Pulled, Error> {
    let work = async {
        let mut repository = Repository::open(reference, options, Access::Pull).await?;
        let (manifest, digest) = repository.get_manifest(reference.manifest_name()).await?;
        let layer = index::find_layer(&mut repository, &manifest).await?;
        let bytes = repository.get_blob(&layer, progress).await?;
        Ok::<_, Error>(Pulled { bytes, digest })
    };
    work.await.map_err(|error| error.with_context(format!("{reference} cannot be pulled")))
}

pub(crate) async fn upload(reference: &Reference, package: Vec<u8>, options: &Options) -> Result<String, Error> {
    let work = async {
        if reference.digest.is_some() {
            return Err(Error::new(
                "a push cannot name a digest, because the digest is computed from the upload",
                "name a tag, and leave out `@…`",
            ));
        }
        let artifact = Artifact::of(Bytes::from(package))?;
        let mut repository = Repository::open(reference, options, Access::Push).await?;
        repository.put_blob(&artifact.layer).await?;
        repository.put_blob(&artifact.config).await?;
        repository.put_manifest(reference.manifest_name(), &artifact.manifest).await?;
        Ok(artifact.manifest.digest)
    };
    work.await.map_err(|error| error.with_context(format!("{reference} cannot be pushed")))
}

async fn run_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|cause| Error::new(format!("the transfer cannot be prepared: {cause}"), "try again"))
}
