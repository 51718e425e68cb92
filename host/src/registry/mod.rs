//! Pushes packages to OCI registries and pulls them, in the CNCF layout for Wasm.
//!
//! A reference is `oci://HOST/REPOSITORY:TAG`, or ends in `@sha256:…` to pin a digest. There is no default host.
//! Passwords come from Docker's `config.json` and its credential helpers.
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
//! Both need a tokio runtime with I/O and time enabled. They use the process's default rustls provider, and install
//! *ring* as that if there is none, so an application that wants another must install it first.

mod component;
mod credentials;
mod error;
mod layout;
mod reference;
mod route;
mod session;

use std::time::Duration;

use bytes::Bytes;
use oci_client::RegistryOperation;

pub use self::error::Error;
use self::layout::Artifact;
pub(crate) use self::reference::Reference;
use self::session::Session;
use crate::text::units::Size;

/// The largest file that is pushed or pulled.
pub(crate) const PACKAGE_SIZE: Size = Size(256 << 20);

/// How to reach a registry.
#[derive(Clone, Debug)]
pub struct Options {
    plain_http: bool,
    timeout: Duration,
}

impl Options {
    /// HTTPS, or plain HTTP for a registry on loopback that has no TLS, and a timeout of 30 seconds.
    pub fn new() -> Self {
        Self { plain_http: false, timeout: Duration::from_secs(30) }
    }

    /// Speaks plain HTTP to the registry wherever it is, and follows it to other plain addresses.
    /// Anyone on the way can then read the password, and change what a tag gives.
    #[must_use]
    pub fn plain_http(mut self, plain_http: bool) -> Self {
        self.plain_http = plain_http;
        self
    }

    /// How long to wait for an answer, or for more of a download. An upload gets a second more for each 64 KiB.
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

/// Downloads a file of at most 256 MiB, and checks it against its size and digest. It does not check the signature.
pub async fn pull(reference: &str, options: &Options) -> Result<Vec<u8>, Error> {
    let pulled = download(&Reference::parse(reference)?, options, |_, _| {}).await?;
    Ok(pulled.bytes)
}

/// Uploads a component of at most 256 MiB under a tag, and returns the digest that pins it, as `sha256:…`.
/// The same bytes always get the same digest.
pub async fn push(reference: &str, package: impl Into<Vec<u8>>, options: &Options) -> Result<String, Error> {
    upload(&Reference::parse(reference)?, package.into(), options).await
}

pub(crate) struct Pulled {
    pub bytes: Vec<u8>,
    /// Of the OCI manifest, which is what a reference pins.
    pub digest: String,
}

/// `progress` is told how many bytes have come, and of how many.
pub(crate) async fn download(
    reference: &Reference,
    options: &Options,
    progress: impl FnMut(u64, u64),
) -> Result<Pulled, Error> {
    let work = async {
        let session = Session::open(reference, options, RegistryOperation::Pull).await?;
        let (manifest, digest) = session.get_manifest().await?;
        let bytes = session.get_blob(&layout::layer_of(&manifest)?, progress).await?;
        Ok::<_, Error>(Pulled { bytes, digest })
    };
    work.await.map_err(|error| error.about(format!("{reference} cannot be pulled")))
}

pub(crate) async fn upload(reference: &Reference, package: Vec<u8>, options: &Options) -> Result<String, Error> {
    let work = async {
        if reference.digest.is_some() {
            return Err(Error::new("a digest follows from what is pushed", "name a tag, and leave out `@…`"));
        }
        let artifact = Artifact::of(Bytes::from(package))?;
        let session = Session::open(reference, options, RegistryOperation::Push).await?;
        session.put_blob(&artifact.layer).await?;
        session.put_blob(&artifact.config).await?;
        session.put_manifest(&artifact.manifest).await?;
        Ok(artifact.manifest.digest)
    };
    work.await.map_err(|error| error.about(format!("{reference} cannot be pushed")))
}
