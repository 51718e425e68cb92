//! Sends one HTTP request. It follows redirects, retries, and keeps the credentials within their origin.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Method, StatusCode, Url, redirect};
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::error::{Kind, origin_of, root_cause};
use super::response::Response;
use super::retry::Backoff;
use super::route::{Proxy, Route};
use super::{Error, run_blocking};
use crate::tls;

const MAX_REDIRECTS: usize = 10;
/// How often a request is repeated after its connection was lost.
const MAX_RECONNECTS: usize = 2;
/// The slowest upload speed allowed, in bytes per second. The client does not report an upload's progress, so the whole
/// upload gets one timeout.
const MIN_UPLOAD_SPEED: u64 = 64 << 10;

pub(super) struct Request {
    pub method: Method,
    pub url: Url,
    headers: HeaderMap,
    body: Bytes,
    /// Whether the body holds credentials, so that it must not be redirected to another origin.
    pub is_body_secret: bool,
}

impl Request {
    pub(super) fn new(method: Method, url: Url) -> Self {
        Self { method, url, headers: HeaderMap::new(), body: Bytes::new(), is_body_secret: false }
    }

    pub(super) fn header(mut self, name: HeaderName, value: impl Into<HeaderValue>) -> Self {
        self.headers.insert(name, value.into());
        self
    }

    /// Sets the body. The length is sent even if it is zero, because some servers require it.
    pub(super) fn body(self, media_type: &'static str, body: impl Into<Bytes>) -> Self {
        let body = body.into();
        let request = self.header(CONTENT_TYPE, HeaderValue::from_static(media_type));
        let request = request.header(CONTENT_LENGTH, body.len());
        Self { body, ..request }
    }
}

/// An `Authorization` header. It is sent only to the scheme, host and port of `owner`.
#[derive(Clone, Copy)]
pub(super) struct Authorization<'a> {
    pub owner: &'a Url,
    pub value: &'a HeaderValue,
}

pub(super) struct Transport {
    pub route: Route,
    tls: ClientConfig,
    timeout: Duration,
    /// A client for each proxy variable, and one for direct connections.
    clients: HashMap<Option<String>, Client>,
}

impl Transport {
    pub(super) async fn new(route: Route, timeout: Duration) -> Result<Self, Error> {
        let tls = run_blocking(tls_config).await?.map_err(|cause| {
            Error::new(format!("TLS cannot be set up: {cause}"), "check the process's rustls provider")
        })?;
        Ok(Self { route, tls, timeout, clients: HashMap::new() })
    }

    /// Returns the first response that is neither a redirect nor a request to try again.
    pub(super) async fn send(
        &mut self,
        request: &Request,
        authorization: Option<Authorization<'_>>,
    ) -> Result<Response, Error> {
        let mut url = request.url.clone();
        let mut backoff = Backoff::within(self.timeout);
        for hop in 0..=MAX_REDIRECTS {
            self.route.check(&url)?;
            let login = authorization.filter(|it| it.owner.origin() == url.origin()).map(|it| it.value);
            let sent = self.send_with_retries(request, &url, login, &mut backoff).await;
            // A server that has redirected the request has shown that it supports TLS.
            let response = sent.map_err(|error| if hop > 0 { error.without(Kind::NoTls) } else { error })?;
            // The method is never changed to GET, because the success of a GET would pass for that of an upload.
            let is_redirect = match response.status().as_u16() {
                301 | 302 | 307 | 308 => true,
                303 => request.method.is_safe(),
                _ => false,
            };
            if !is_redirect {
                return Ok(response);
            }
            url = response.location()?;
            if request.is_body_secret && url.origin() != request.url.origin() {
                return Err(Error::login_withheld(&url));
            }
        }
        Err(Error::from_registry(format!("the request exceeds the limit of {MAX_REDIRECTS} redirects")))
    }

    async fn send_with_retries(
        &mut self,
        request: &Request,
        url: &Url,
        login: Option<&HeaderValue>,
        backoff: &mut Backoff,
    ) -> Result<Response, Error> {
        let mut reconnects = 0;
        let mut is_direct = false;
        loop {
            let proxy = self.route.proxy_for(url).filter(|_| !is_direct);
            let variable = proxy.map(|proxy| proxy.variable.clone());
            let client = match self.clients.get(&variable) {
                Some(client) => client.clone(),
                None => new_client(&self.tls, proxy)?,
            };
            self.clients.insert(variable.clone(), client.clone());
            let mut headers = request.headers.clone();
            headers.extend(login.map(|value| (AUTHORIZATION, value.clone())));
            let sending = client.request(request.method.clone(), url.clone()).headers(headers);
            let limit = self.timeout.saturating_add(Duration::from_secs(request.body.len() as u64 / MIN_UPLOAD_SPEED));
            let sent = tokio::time::timeout(limit, sending.body(request.body.clone()).send()).await;
            let response = match sent.map_err(|_| Error::timed_out(url, limit, variable.as_deref()))? {
                Ok(response) => Response::new(response, self.timeout),
                Err(cause) if cause.is_connect() && variable.is_some() && self.route.may_bypass_proxy() => {
                    is_direct = true;
                    continue;
                }
                // A server may close an idle connection at any time. Every request here is safe to repeat.
                Err(cause) if cause.is_request() && !cause.is_connect() && reconnects < MAX_RECONNECTS => {
                    reconnects += 1;
                    continue;
                }
                Err(cause) => return Err(Error::connection_failed(url, &cause, variable.as_deref())),
            };
            match (response.status().as_u16(), variable) {
                (429 | 502..=504, _) => match backoff.next_wait(response.headers()) {
                    Ok(wait) => tokio::time::sleep(wait).await,
                    Err(why) => {
                        let (server, status) = (origin_of(url), response.status());
                        return Err(Error::busy(&server, status, &response.problem().await.detail, &why));
                    }
                },
                (_, Some(variable)) if response.status() == StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
                    let help = format!("set {variable} to http://USER:PASSWORD@HOST:PORT");
                    return Err(Error::new(format!("the proxy in {variable} refused access"), help));
                }
                _ => return Ok(response),
            }
        }
    }
}

/// Builds the TLS configuration on the process's provider. This blocks, because it reads the system's certificates.
fn tls_config() -> std::io::Result<ClientConfig> {
    if CryptoProvider::get_default().is_none() {
        // If another thread installed a provider first, that provider is used.
        CryptoProvider::clone(&tls::default_provider()).install_default().ok();
    }
    // A login goes over this connection, so the system's choice of authorities is never widened.
    let trusted = tls::system_certificates();
    let roots = if trusted.is_empty() { webpki_roots::TLS_SERVER_ROOTS.into() } else { Vec::new() };
    Ok(tls::trusting(RootCertStore { roots }, trusted, tls::process_provider())?.with_no_client_auth())
}

fn new_client(tls: &ClientConfig, proxy: Option<&Proxy>) -> Result<Client, Error> {
    let cannot_create = |cause: reqwest::Error| {
        Error::new(format!("the HTTP client cannot be created: {}", root_cause(&cause)), "check the proxy settings")
    };
    let mut builder = Client::builder()
        .tls_backend_preconfigured(tls.clone())
        .redirect(redirect::Policy::none())
        .user_agent(concat!("wasmcast/", env!("CARGO_PKG_VERSION")))
        .no_proxy();
    if let Some(proxy) = proxy {
        builder = builder.proxy(reqwest::Proxy::all(proxy.url()?).map_err(cannot_create)?);
    }
    builder.build().map_err(cannot_create)
}
