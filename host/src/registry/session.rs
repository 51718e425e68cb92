//! Sends requests to one registry, and answers its challenges whenever they come.
//!
//! Only the registry's own origin can ask for the login, or name the token service that gets it.

use reqwest::header::HeaderValue;
use reqwest::{Method, StatusCode, Url};

use super::challenge::Challenges;
use super::credentials::{self, Credential, Login};
use super::error::{Kind, origin_of};
use super::response::Response;
use super::route::Route;
use super::token::Token;
use super::transport::{Authorization, Request, Transport};
use super::{Error, Options, Reference, run_blocking};

/// How many challenges to one request are answered. A token may first lack a scope, and then expire during a retry.
const MAX_CHALLENGES: usize = 2;

#[derive(Clone, Copy)]
pub(super) enum Access {
    Pull,
    Push,
}

enum Proof {
    None,
    Password(HeaderValue),
    Token(Token),
}

pub(super) struct Session {
    transport: Transport,
    /// The root of the registry's API, which ends in `/v2/`.
    pub base: Url,
    login: Login,
    scope: String,
    challenges: Challenges,
    proof: Proof,
}

impl Session {
    pub(super) async fn open(reference: &Reference, options: &Options, access: Access) -> Result<Self, Error> {
        let mut base = reference.api_root(if options.plain_http { "http" } else { "https" })?;
        let route = Route::to(base.clone(), options.plain_http, |name| std::env::var(name).ok());
        let mut transport = Transport::new(route, options.timeout).await?;
        let mut ping = transport.send(&Request::new(Method::GET, base.clone()), None).await;
        if transport.route.may_fall_back() && ping.as_ref().is_err_and(|error| error.kind == Kind::NoTls) {
            base = reference.api_root("http")?;
            ping = transport.send(&Request::new(Method::GET, base.clone()), None).await;
        }
        let ping = ping?;

        let (registry, repository) = (reference.registry.clone(), reference.path());
        let scope = match access {
            Access::Pull => format!("repository:{repository}:pull"),
            Access::Push => format!("repository:{repository}:pull,push"),
        };
        let login = run_blocking(move || credentials::find(&registry, &repository)).await?;
        let mut session = Self { transport, base, login, scope, challenges: Challenges::default(), proof: Proof::None };
        // Some registries challenge only here, and later hide a private repository behind a 404.
        if session.is_own(&ping) {
            session.challenges = Challenges::of(ping.headers());
            // No repository has been named yet, so a scope in this challenge is only a placeholder.
            session.challenges.bearer.iter_mut().for_each(|bearer| bearer.scope.clear());
            if ping.status() == StatusCode::UNAUTHORIZED || session.challenges != Challenges::default() {
                session.authenticate().await?;
            }
        }
        Ok(session)
    }

    /// Sends a request, and repeats it if the registry asks for a login or a new token. The response may be an error.
    pub(super) async fn send(&mut self, request: &Request) -> Result<Response, Error> {
        if matches!(&self.proof, Proof::Token(token) if token.is_stale()) {
            self.authenticate().await?;
        }
        let mut answered = 0;
        loop {
            let sent = self.header().cloned();
            let authorization = sent.as_ref().map(|value| Authorization { owner: &self.base, value });
            let response = self.transport.send(request, authorization).await?;
            let challenges = Challenges::of(response.headers());
            let has_challenge = challenges != Challenges::default();
            let is_challenged = response.status() == StatusCode::UNAUTHORIZED
                || response.status() == StatusCode::FORBIDDEN && has_challenge;
            if !is_challenged || !self.is_own(&response) || answered == MAX_CHALLENGES {
                return Ok(response);
            }
            answered += 1;
            if has_challenge {
                self.challenges = challenges;
            }
            self.authenticate().await?;
            // Repeating a wrong password could lock the account.
            if self.header() == sent.as_ref() {
                return Ok(response);
            }
        }
    }

    /// Explains an error response. `missing` builds the error for a 404 from the server's explanation.
    pub(super) async fn explain(&self, response: Response, missing: Option<fn(&str) -> Error>) -> Error {
        let (status, url, is_own) = (response.status(), response.url().clone(), self.is_own(&response));
        let problem = response.problem().await;
        match (status.as_u16(), problem.code.as_str(), missing) {
            (401, ..) if !is_own => Error::login_withheld(&url),
            _ if !is_own => Error::status(&origin_of(&url), status, &problem.detail),
            (401 | 403, ..) | (_, "UNAUTHORIZED" | "DENIED", _) => Error::denied(&problem.detail, &self.login),
            (404, _, Some(missing)) | (_, "MANIFEST_UNKNOWN" | "NAME_UNKNOWN" | "NOT_FOUND", Some(missing)) => {
                missing(&problem.detail)
            }
            _ => Error::status("the registry", status, &problem.detail),
        }
    }

    fn is_own(&self, response: &Response) -> bool {
        response.url().origin() == self.base.origin()
    }

    fn header(&self) -> Option<&HeaderValue> {
        match &self.proof {
            Proof::None => None,
            Proof::Password(header) | Proof::Token(Token { header, .. }) => Some(header),
        }
    }

    /// Answers the latest challenges, with a token if the registry offers that, and otherwise with the password.
    async fn authenticate(&mut self) -> Result<(), Error> {
        let password = self.login.credential.as_ref().and_then(Credential::basic_header);
        let Some(bearer) = &self.challenges.bearer else {
            self.proof = password.map_or(Proof::None, Proof::Password);
            return Ok(());
        };
        let token = Token::fetch(&mut self.transport, &self.base, bearer, &self.scope, &self.login).await;
        self.proof = match (token, password) {
            (Ok(token), _) => Proof::Token(token),
            (Err(_), Some(password)) if self.challenges.basic => Proof::Password(password),
            (Err(error), _) => return Err(error),
        };
        Ok(())
    }
}
