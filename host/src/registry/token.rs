//! Gets a token from a registry's token service, with a password, an identity token or no login.

use std::time::{Duration, Instant};

use reqwest::header::HeaderValue;
use reqwest::{Method, Url};
use serde::Deserialize;
use serde_json::Value;

use super::Error;
use super::challenge::Bearer;
use super::credentials::{Credential, Login};
use super::error::origin_of;
use super::response::Response;
use super::transport::{Authorization, Request, Transport};
use crate::text::units::Size;

const MAX_RESPONSE_SIZE: Size = Size(1 << 20);
/// The lifetime of a token whose response states none.
const DEFAULT_LIFETIME_SECS: u64 = 60;

pub(super) struct Token {
    pub header: HeaderValue,
    issued: Instant,
    lifetime: Duration,
}

#[derive(Deserialize)]
struct Grant {
    token: Option<String>,
    access_token: Option<String>,
    #[serde(default)]
    expires_in: Value,
}

impl Token {
    /// Asks the token service that `registry` named in its challenge for a token that covers `needed`.
    pub(super) async fn fetch(
        transport: &mut Transport,
        registry: &Url,
        challenge: &Bearer,
        needed: &str,
        login: &Login,
    ) -> Result<Self, Error> {
        let realm = registry.join(&challenge.realm);
        let realm = realm.map_err(|_| Error::from_registry("the registry named a token service that is not a URL"))?;
        let credential = login.credential.as_ref();
        if credential.is_some() && registry.scheme() == "https" && realm.scheme() == "http" {
            return Err(Error::plain_http());
        }
        let scopes = scopes(&challenge.scope, needed);
        let service = challenge.service.as_deref().map(|service| ("service", service));
        let issued = Instant::now();

        if let Some(identity_token) = credential.and_then(|it| it.identity_token.as_deref()) {
            let form = form_urlencoded::Serializer::new(String::new())
                .extend_pairs([("grant_type", "refresh_token"), ("refresh_token", identity_token)])
                .extend_pairs([("client_id", "wasmcast"), ("scope", &scopes.join(" "))])
                .extend_pairs(service)
                .finish();
            let mut request = Request::new(Method::POST, realm.clone()).body("application/x-www-form-urlencoded", form);
            request.is_body_secret = true;
            let response = transport.send(&request, None).await?;
            // Not every token service supports OAuth2.
            if !matches!(response.status().as_u16(), 404 | 405) {
                return Self::read(response, &realm, login, issued).await;
            }
        }

        let mut url = realm.clone();
        url.query_pairs_mut()
            .extend_pairs(credential.filter(|it| !it.user.is_empty()).map(|it| ("account", &it.user)))
            .extend_pairs(scopes.iter().map(|scope| ("scope", scope)))
            .extend_pairs(service);
        let basic = credential.and_then(Credential::basic_header);
        let authorization = basic.as_ref().map(|value| Authorization { owner: &realm, value });
        let response = transport.send(&Request::new(Method::GET, url), authorization).await?;
        Self::read(response, &realm, login, issued).await
    }

    async fn read(response: Response, realm: &Url, login: &Login, issued: Instant) -> Result<Self, Error> {
        let (status, url) = (response.status(), response.url().clone());
        if !status.is_success() {
            let problem = response.problem().await;
            let is_denied = matches!(status.as_u16(), 401 | 403)
                || matches!(problem.code.as_str(), "UNAUTHORIZED" | "DENIED" | "invalid_grant");
            return Err(match is_denied {
                true if url.origin() == realm.origin() => Error::denied(&problem.detail, login),
                true => Error::login_withheld(&url),
                false => Error::status(&format!("the token service at {}", origin_of(&url)), status, &problem.detail),
            });
        }
        let body = response.document("the token service's response", MAX_RESPONSE_SIZE).await?;
        // The parser's message is left out, because it may quote the token.
        let malformed =
            || Error::from_registry(format!("the token service at {} sent a malformed token", origin_of(&url)));
        let grant: Grant = serde_json::from_slice(&body).map_err(|_| malformed())?;
        // An empty token is the last choice. A registry that needs no token for this request may issue one.
        let token = [grant.token, grant.access_token].into_iter().flatten().min_by_key(String::is_empty);
        let mut header: HeaderValue = token.and_then(|it| format!("Bearer {it}").parse().ok()).ok_or_else(malformed)?;
        header.set_sensitive(true);
        let lifetime = grant.expires_in.as_u64().filter(|secs| *secs > 0).unwrap_or(DEFAULT_LIFETIME_SECS);
        Ok(Self { header, issued, lifetime: Duration::from_secs(lifetime) })
    }

    /// Returns whether the token is about to expire. Replacing it early saves sending a large upload twice.
    pub(super) fn is_stale(&self) -> bool {
        self.issued.elapsed() > self.lifetime / 10 * 9
    }
}

/// Returns the scopes to ask for. The challenge may name only what one request lacked, or another repository's name.
fn scopes<'a>(challenged: &'a str, needed: &'a str) -> Vec<&'a str> {
    let mut scopes: Vec<_> = challenged.split_whitespace().filter(|scope| !covers(needed, scope)).collect();
    if !scopes.iter().any(|scope| covers(scope, needed)) {
        scopes.push(needed);
    }
    scopes
}

/// Compares two scopes of the form `repository:NAME:ACTION,ACTION`.
fn covers(wide: &str, narrow: &str) -> bool {
    wide.rsplit_once(':').zip(narrow.rsplit_once(':')).is_some_and(|((resource, actions), (other, wanted))| {
        resource == other && wanted.split(',').all(|wanted| actions.split(',').any(|action| action == wanted))
    })
}
