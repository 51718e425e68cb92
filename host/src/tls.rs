//! Decides which servers' certificates are trusted. Plugins' requests, registries, the bridge and trace export share
//! this code.

use std::error::Error as StdError;
use std::io;
use std::sync::{Arc, OnceLock};

use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::{WantsClientCert, WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

/// The name of the error for a server that presents an authority's certificate as its own. rustls has no type for it.
const CA_USED_AS_SERVER: &str = "CaUsedAsEndEntity";

/// Returns the configuration that trusts the bundled certificate authorities, and also either the system's authorities
/// or the ones in `SSL_CERT_FILE` and `SSL_CERT_DIR`. The first call reads files.
pub(crate) fn client_config() -> io::Result<Arc<ClientConfig>> {
    static CONFIG: OnceLock<Result<Arc<ClientConfig>, String>> = OnceLock::new();
    let config = CONFIG.get_or_init(|| client_config_with(Vec::new()).map_err(|cause| cause.to_string()));
    config.clone().map_err(io::Error::other)
}

/// Returns a configuration like [`client_config`], which also trusts `certificates`. Every call reads files.
pub(crate) fn client_config_with(mut certificates: Vec<CertificateDer<'static>>) -> io::Result<Arc<ClientConfig>> {
    certificates.extend(system_certificates());
    let bundled = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
    Ok(Arc::new(trusting(bundled, certificates, default_provider())?.with_no_client_auth()))
}

/// Returns an explicit provider, since rustls has no default if the application also enables its other provider.
pub(crate) fn default_provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "the provider with post-quantum algorithms requires building a C library")]
    Arc::new(ring::default_provider())
}

/// Returns the provider that the application has installed, or else [`default_provider`].
pub(crate) fn process_provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default().cloned().unwrap_or_else(default_provider)
}

/// Reads the certificates in `SSL_CERT_FILE` and `SSL_CERT_DIR`, or the system's if neither is set.
pub(crate) fn system_certificates() -> Vec<CertificateDer<'static>> {
    let found = rustls_native_certs::load_native_certs();
    for error in found.errors {
        tracing::warn!("some certificate authorities cannot be loaded, and will not be trusted: {error}");
    }
    found.certs
}

/// Begins a configuration that trusts only `roots` and `certificates`.
pub(crate) fn trusting(
    roots: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
    provider: Arc<CryptoProvider>,
) -> io::Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
    let builder = ClientConfig::builder_with_provider(provider.clone());
    let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
    // The verifier needs an authority, but a connection without TLS must work even if none is usable.
    if roots.is_empty() && certificates.iter().all(|it| RootCertStore::empty().add(it.clone()).is_err()) {
        return Ok(builder.with_root_certificates(roots));
    }
    let verifier = Verifier::new(roots, certificates, provider)?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)))
}

/// Returns the fix for an error that a server's certificate caused, or `None` for any other error.
pub(crate) fn advice(error: &dyn StdError) -> Option<&'static str> {
    const FIXES: [(&str, &str); 4] = [
        ("UnknownIssuer", "add the server's certificate authority to the system's certificates, or to SSL_CERT_FILE"),
        (CA_USED_AS_SERVER, "the server's certificate is self-signed, so add that certificate to SSL_CERT_FILE"),
        ("not valid for name", "give the server a certificate that lists this name or address in its subjectAltName"),
        ("certificate expired", "renew the server's certificate, or correct this machine's clock"),
    ];
    // `io::Error::source` skips the error that it wraps, so the chain is compared as text.
    let mut causes = std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string);
    causes.find_map(|cause| FIXES.iter().find(|(sign, _)| cause.contains(sign)).map(|(_, fix)| *fix))
}

/// Verifies certificates as rustls does, and also accepts a server whose own certificate is one of the trusted ones.
///
/// `openssl req -x509` marks a self-signed certificate as an authority. rustls refuses that from a server, but OpenSSL
/// and Go accept it.
#[derive(Debug)]
struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl Verifier {
    fn new(
        mut roots: RootCertStore,
        trusted: Vec<CertificateDer<'static>>,
        provider: Arc<CryptoProvider>,
    ) -> io::Result<Self> {
        roots.add_parsable_certificates(trusted.iter().cloned());
        let standard = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build();
        Ok(Self { standard: standard.map_err(io::Error::other)?, trusted })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.standard.verify_server_cert(certificate, intermediates, name, ocsp_response, now) {
            // The dates are checked before this error can occur, and the name afterwards.
            Err(Error::InvalidCertificate(CertificateError::Other(cause)))
                if cause.to_string().contains(CA_USED_AS_SERVER) && self.trusted.contains(certificate) =>
            {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio_rustls::rustls::pki_types::pem::PemObject;

    use super::*;

    /// The output of `openssl req -x509 -days 2` for example.org.
    const SELF_SIGNED: &str = "\
-----BEGIN CERTIFICATE-----
MIIBijCCATGgAwIBAgIUSC1A8DbfS3/RD9w9Uucphn5ekhUwCgYIKoZIzj0EAwIw
DzENMAsGA1UEAwwEdGVzdDAeFw0yNzAxMDIxMzQwMzJaFw0yNzAxMDQxMzQwMzJa
MA8xDTALBgNVBAMMBHRlc3QwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAAT/7ELj
09ildicc5DzooJTI43OA+zdaHYNAzlK/YDQJsS7EAD6Nv60lrlAEVcuiWewcFOdO
7mog1AW9927EVdsoo2swaTAdBgNVHQ4EFgQUqGAOBED5k+Q29Gii7FBoCWWeDqww
HwYDVR0jBBgwFoAUqGAOBED5k+Q29Gii7FBoCWWeDqwwDwYDVR0TAQH/BAUwAwEB
/zAWBgNVHREEDzANggtleGFtcGxlLm9yZzAKBggqhkjOPQQDAgNHADBEAiAYOSUm
pM9jmRAxuYW8L5aYR4p+n74CrIdfgZ7e7qMouAIgIv2zXBtDTw3ej3pJMECQvr7l
EoRFRXRwbFm/xjD8P4g=
-----END CERTIFICATE-----";
    const WHILE_VALID: u64 = 1_798_900_832;

    fn verify(is_trusted: bool, name: &str, time: u64) -> Result<(), &'static str> {
        let certificate = CertificateDer::from_pem_slice(SELF_SIGNED.as_bytes()).unwrap();
        let bundled = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
        let trusted = if is_trusted { vec![certificate.clone()] } else { Vec::new() };
        let verifier = Verifier::new(bundled, trusted, default_provider()).unwrap();
        let now = UnixTime::since_unix_epoch(Duration::from_secs(time));
        let verdict = verifier.verify_server_cert(&certificate, &[], &name.try_into().unwrap(), &[], now);
        verdict.map(drop).map_err(|error| advice(&io::Error::other(error)).unwrap())
    }

    #[test]
    fn unusable_certificates_are_left_out_even_if_there_is_no_other() {
        let unusable = vec![CertificateDer::from(vec![0_u8; 3])];
        assert!(trusting(RootCertStore::empty(), unusable, default_provider()).is_ok());
    }

    #[test]
    fn a_self_signed_certificate_must_be_trusted_and_current_and_have_the_name() {
        assert_eq!(verify(true, "example.org", WHILE_VALID), Ok(()));
        assert!(verify(false, "example.org", WHILE_VALID).unwrap_err().contains("SSL_CERT_FILE"));
        assert!(verify(true, "example.com", WHILE_VALID).unwrap_err().contains("subjectAltName"));
        assert!(verify(true, "example.org", WHILE_VALID + 3 * 86_400).unwrap_err().contains("renew"));
    }
}
