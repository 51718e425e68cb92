//! Builds the TLS configuration. The client's built-in configuration uses rustls's default provider, and panics if two
//! providers are compiled in.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_nats::rustls::client::ResolvesClientCert;
use async_nats::rustls::crypto::CryptoProvider;
use async_nats::rustls::pki_types::pem::PemObject;
use async_nats::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use async_nats::rustls::sign::CertifiedKey;
use async_nats::rustls::{ClientConfig, RootCertStore, SignatureScheme};

use super::LOG;
use super::link::NatsError;
use crate::policy::BridgePolicy;
use crate::tls;

/// The policy key that names an unusable file, and the error.
type FileError = (&'static str, NatsError);

/// The client certificate and its key. The files are read for each connection, so that a renewed certificate does not
/// require a restart.
#[derive(Debug)]
struct Identity {
    certificate: PathBuf,
    key: PathBuf,
    provider: Arc<CryptoProvider>,
}

impl Identity {
    fn read(&self) -> Result<CertifiedKey, FileError> {
        let chain = certificates(&self.certificate).map_err(|cause| ("tls-cert", cause))?;
        let key = PrivateKeyDer::from_pem_file(&self.key).map_err(|cause| ("tls-key", cause.into()))?;
        CertifiedKey::from_der(chain, key, &self.provider).map_err(|cause| ("tls-key", cause.into()))
    }
}

impl ResolvesClientCert for Identity {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        let warn =
            |(key, cause): FileError| tracing::warn!(target: LOG, "the file for `{key}` cannot be used: {cause}");
        self.read().map(Arc::new).map_err(warn).ok()
    }

    fn has_certs(&self) -> bool {
        true
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, NatsError> {
    let found = CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>()?;
    if found.is_empty() { Err("the file contains no certificate".into()) } else { Ok(found) }
}

fn authorities(file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, NatsError> {
    let Some(file) = file else { return Ok(tls::system_certificates()) };
    let found = certificates(file)?;
    // The system's unusable certificates are left out, but one in the policy's file is an error.
    found.iter().try_for_each(|certificate| RootCertStore::empty().add(certificate.clone()))?;
    Ok(found)
}

pub(super) fn configure(config: &BridgePolicy) -> Result<ClientConfig, FileError> {
    let provider = tls::process_provider();
    let trusted = authorities(config.tls_ca.as_deref()).map_err(|cause| ("tls-ca", cause))?;
    let builder = tls::trusting(RootCertStore::empty(), trusted, provider.clone());
    let builder = builder.map_err(|cause| ("tls-ca", cause.into()))?;
    let Some((certificate, key)) = config.tls_cert.clone().zip(config.tls_key.clone()) else {
        return Ok(builder.with_no_client_auth());
    };
    let identity = Identity { certificate, key, provider };
    identity.read()?;
    Ok(builder.with_client_cert_resolver(Arc::new(identity)))
}
