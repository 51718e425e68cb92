//! Reads the credentials that Docker has stored, in Docker's order: `credHelpers`, then `credsStore`, then `auths`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use reqwest::header::HeaderValue;
use serde::Deserialize;

use super::error::quote;
use super::helper;
use super::reference::is_docker_hub;
use crate::text::units::Size;

const MAX_CONFIG_SIZE: Size = Size(1 << 20);
/// Docker stores the login for Docker Hub under this legacy address.
const DOCKER_HUB_KEY: &str = "https://index.docker.io/v1/";

pub(super) struct Login {
    pub credential: Option<Credential>,
    /// The help text to show if the registry refuses access.
    pub help: String,
}

pub(super) struct Credential {
    pub user: String,
    pub password: String,
    /// An OAuth2 refresh token, as `az acr login` stores it.
    pub identity_token: Option<String>,
}

impl Credential {
    /// Returns the header for Basic authentication. An identity token takes the place of a missing password.
    pub(super) fn basic_header(&self) -> Option<HeaderValue> {
        let secret = self.identity_token.as_ref().filter(|_| self.password.is_empty()).unwrap_or(&self.password);
        let header = format!("Basic {}", STANDARD.encode(format!("{}:{secret}", self.user)));
        let mut header = HeaderValue::try_from(header).ok()?;
        header.set_sensitive(true);
        Some(header)
    }
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Config {
    auths: Option<BTreeMap<String, Option<Entry>>>,
    creds_store: Option<String>,
    cred_helpers: Option<BTreeMap<String, String>>,
}

#[derive(Deserialize)]
struct Entry {
    auth: Option<String>,
    username: Option<String>,
    password: Option<String>,
    identitytoken: Option<String>,
}

/// Finds the credentials for a repository. This blocks, and may run a credential helper.
///
/// A public package needs no credentials, so a failure here is not an error. It is described in `help` instead.
pub(super) fn find(registry: &str, repository: &str) -> Login {
    let log_in = format!("run `docker login {registry}`");
    let anonymous = |help| Login { credential: None, help };
    let Some(path) = config_path() else {
        return anonymous(format!("there is no home folder; set DOCKER_CONFIG, and {log_in}"));
    };
    let file = path.display();
    match read(&path).and_then(|config| config.credential(registry, repository, helper::get)) {
        Ok(Some(credential)) => {
            let owner = match credential.identity_token {
                Some(_) => "the identity token, which may have expired".into(),
                None => format!("`{}`", quote(&credential.user)),
            };
            let help =
                format!("check the repository and the access rights of {owner} (from {file}), or {log_in} again");
            Login { credential: Some(credential), help }
        }
        Ok(None) => {
            anonymous(format!("{file} has no credentials for this registry; check the repository, or {log_in}"))
        }
        Err(cause) => anonymous(format!("no credentials were sent, because {file} cannot be used: {cause}")),
    }
}

fn config_path() -> Option<PathBuf> {
    let named = std::env::var_os("DOCKER_CONFIG").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let folder = named.or_else(|| std::env::home_dir().map(|home| home.join(".docker")))?;
    Some(folder.join("config.json"))
}

fn read(path: &Path) -> Result<Config, String> {
    let mut config = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_CONFIG_SIZE.0 + 1).read_to_end(&mut config)) {
        Ok(size) if size as u64 > MAX_CONFIG_SIZE.0 => {
            return Err(format!("the file exceeds the size limit of {MAX_CONFIG_SIZE}"));
        }
        Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(cause.to_string()),
        _ => {}
    }
    match config.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&config).trim_ascii() {
        [] => Ok(Config::default()),
        // The parser's message is left out, because it may quote a password.
        json => serde_json::from_slice(json).map_err(|_| "the file is not a valid Docker configuration".into()),
    }
}

impl Config {
    /// `ask` runs a credential helper, given its name and the server's name.
    fn credential(
        &self,
        registry: &str,
        repository: &str,
        ask: impl Fn(&str, &str) -> Result<Option<Credential>, String>,
    ) -> Result<Option<Credential>, String> {
        let entries = matching(&self.auths, registry, repository);
        let helpers = matching(&self.cred_helpers, registry, repository);
        // A helper knows a server by the name under which it was stored, so the file's own spelling is tried too.
        let ask = |helper: &str, key: Option<&str>| match ask(helper, usual_key(registry))? {
            None => key.filter(|key| *key != usual_key(registry)).map_or(Ok(None), |key| ask(helper, key)),
            found => Ok(found),
        };
        let stored = match (helpers.first(), self.creds_store.as_deref()) {
            (Some((key, helper)), _) if !helper.is_empty() => return ask(helper, Some(key)),
            (None, Some(store)) if !store.is_empty() => ask(store, entries.first().map(|(key, _)| *key)),
            _ => Ok(None),
        };
        if let Ok(Some(_)) = stored {
            return stored;
        }
        // `skopeo login` writes to `auths` even if the file names a store.
        let mut listed = entries.iter().filter_map(|(_, entry)| entry.as_ref()?.credential().transpose());
        listed.next().map_or(stored, |credential| credential.map(Some))
    }
}

impl Entry {
    fn credential(&self) -> Result<Option<Credential>, String> {
        let text = |field: &Option<String>| field.clone().filter(|text| !text.is_empty());
        let (user, password) = match text(&self.auth) {
            Some(auth) => decode(&auth).ok_or("its `auth` for this registry is not USER:PASSWORD in Base64")?,
            None => (text(&self.username).unwrap_or_default(), text(&self.password).unwrap_or_default()),
        };
        let identity_token = text(&self.identitytoken);
        let is_empty = user.is_empty() && password.is_empty() && identity_token.is_none();
        Ok((!is_empty).then_some(Credential { user, password, identity_token }))
    }
}

fn decode(auth: &str) -> Option<(String, String)> {
    let auth: String = auth.split_ascii_whitespace().collect();
    let login = String::from_utf8(STANDARD_NO_PAD.decode(auth.trim_end_matches('=')).ok()?).ok()?;
    login.split_once(':').map(|(user, password)| (user.into(), password.into()))
}

fn usual_key(registry: &str) -> &str {
    if is_docker_hub(registry) { DOCKER_HUB_KEY } else { registry }
}

/// Returns the entries whose keys apply to a repository, with the most specific first.
///
/// A key is a host or a URL. `skopeo login` can also write `HOST/NAMESPACE`, which applies only below that namespace.
fn matching<'a, T>(table: &'a Option<BTreeMap<String, T>>, registry: &str, repository: &str) -> Vec<(&'a str, &'a T)> {
    let namespace_length = |key: &str| {
        let url = key.strip_prefix("https://").or_else(|| key.strip_prefix("http://"));
        let (host, path) = url.unwrap_or(key).split_once('/').unwrap_or((url.unwrap_or(key), ""));
        let path = path.trim_end_matches('/');
        if usual_key(&host.to_ascii_lowercase()) != usual_key(registry) {
            None
        } else if url.is_some() || matches!(path, "" | "v1" | "v2") {
            Some(0)
        } else {
            format!("{repository}/").starts_with(&format!("{path}/")).then_some(path.len())
        }
    };
    let entries = table.iter().flatten().map(|(key, value)| (key.as_str(), value));
    let mut entries: Vec<_> = entries.filter(|(key, _)| namespace_length(key).is_some()).collect();
    entries.sort_by_key(|(key, _)| std::cmp::Reverse((namespace_length(key), *key == usual_key(registry))));
    entries
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Returns the user whose login is found. A helper knows only the server that it is named after.
    fn user(registry: &str, config: Value) -> Option<String> {
        let ask = |helper: &str, server: &str| match helper {
            "broken" => Err("failed".into()),
            _ if helper != server => Ok(None),
            _ => Ok(Some(Credential { user: "helper".into(), password: "secret".into(), identity_token: None })),
        };
        let config: Config = serde_json::from_value(config).unwrap();
        config.credential(registry, "team/app", ask).unwrap().map(|credential| credential.user)
    }

    fn entry(user: &str) -> Value {
        json!({ "auth": STANDARD.encode(format!("{user}:secret")) })
    }

    #[test]
    fn a_key_applies_only_to_its_own_host_port_and_namespace() {
        let is_found = |registry, key: &str| user(registry, json!({ "auths": { key: entry("me") } })).is_some();
        for key in ["a.example", "A.example/", "https://a.example/v1/", "http://a.example", "a.example/team"] {
            assert!(is_found("a.example", key), "{key}");
        }
        for key in ["a.example:5000", "b.a.example", "https://b.example/a.example", "a.example/te", "docker.io"] {
            assert!(!is_found("a.example", key), "{key}");
        }
        for key in [DOCKER_HUB_KEY, "docker.io", "index.docker.io"] {
            assert!(is_found("docker.io", key) && is_found("registry-1.docker.io", key), "{key}");
        }
        let auths = json!({ "a.example": entry("host"), "a.example/team": entry("team"), "a.example/team/app": {} });
        assert_eq!(user("a.example", json!({ "auths": auths })).unwrap(), "team");
    }

    #[test]
    fn helpers_come_before_the_file() {
        let source = |helper: Option<&str>, store: &str| {
            let helpers = helper.map(|helper| json!({ "a.example": helper }));
            let auths = json!({ "https://a.example": entry("file") });
            user("a.example", json!({ "auths": auths, "credsStore": store, "credHelpers": helpers }))
        };
        assert_eq!(source(Some("a.example"), "broken").unwrap(), "helper");
        assert_eq!(source(Some("b.example"), "a.example"), None);
        assert_eq!(source(Some(""), "a.example").unwrap(), "file");
        for store in ["a.example", "https://a.example"] {
            assert_eq!(source(None, store).unwrap(), "helper");
        }
        for store in ["", "b.example", "broken"] {
            assert_eq!(source(None, store).unwrap(), "file");
        }
    }
}
