//! Parses `oci://HOST/REPOSITORY:TAG@DIGEST`.

use std::fmt;
use std::net::Ipv6Addr;

use reqwest::Url;

use super::Error;
use super::digest::is_digest;
use super::error::quote;

const SCHEME: &str = "oci://";
const SYNTAX_HELP: &str = "write oci://HOST/REPOSITORY:TAG, such as oci://registry.example/mail/tagger:1.0.0";
const DEFAULT_TAG: &str = "latest";
const DOCKER_HUB_API: &str = "registry-1.docker.io";

#[derive(Clone, Debug)]
pub(crate) struct Reference {
    /// The host, with its port if it has one.
    pub(super) registry: String,
    repository: String,
    tag: Option<String>,
    pub(super) digest: Option<String>,
}

impl Reference {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let rest =
            text.strip_prefix(SCHEME).ok_or_else(|| Error::new("a reference must start with `oci://`", SYNTAX_HELP))?;
        let (registry, path) = rest
            .split_once('/')
            .ok_or_else(|| Error::new("the reference needs a host and a repository", SYNTAX_HELP))?;
        let (path, digest) = split_off(path, '@');
        let (repository, tag) = split_off(path, ':');
        check_registry(registry)?;
        if !is_repository(repository) {
            let help = "use at most 255 lower-case letters and digits, with `/`, `.`, `_` or `-` between them";
            return Err(Error::new(format!("`{}` is not a valid repository name", quote(repository)), help));
        }
        if let Some(tag) = tag.filter(|tag| !is_tag(tag)) {
            let help = "use at most 128 letters, digits, `_`, `.` and `-`; for a version's `+`, write `_`";
            return Err(Error::new(format!("`{}` is not a valid tag", quote(tag)), help));
        }
        if let Some(digest) = digest.filter(|digest| !is_digest(digest)) {
            let help = "write `sha256:` and 64 lower-case hexadecimal digits, as `wasmcast push` prints it";
            return Err(Error::new(format!("`{}` is not a valid digest", quote(digest)), help));
        }
        Ok(Self {
            registry: registry.to_ascii_lowercase(),
            repository: repository.into(),
            tag: tag.or(digest.is_none().then_some(DEFAULT_TAG)).map(String::from),
            digest: digest.map(String::from),
        })
    }

    pub(crate) fn pinned_to(&self, digest: &str) -> Self {
        Self { digest: Some(digest.into()), ..self.clone() }
    }

    /// Returns the address of the registry's API.
    pub(super) fn api_root(&self, scheme: &str) -> Result<Url, Error> {
        let host = if is_docker_hub(&self.registry) { DOCKER_HUB_API } else { &self.registry };
        Url::parse(&format!("{scheme}://{host}/v2/")).map_err(|_| invalid_host(host))
    }

    /// Returns the repository's name in the API. Docker Hub keeps names without an account under `library`.
    pub(super) fn path(&self) -> String {
        let is_library = is_docker_hub(&self.registry) && !self.repository.contains('/');
        format!("{}{}", if is_library { "library/" } else { "" }, self.repository)
    }

    /// Returns the manifest's name in the API, which is the digest if there is one, and otherwise the tag.
    pub(super) fn manifest_name(&self) -> &str {
        self.digest.as_deref().or(self.tag.as_deref()).unwrap_or(DEFAULT_TAG)
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}/{}", self.registry, self.repository)?;
        if let Some(tag) = &self.tag {
            write!(f, ":{tag}")?;
        }
        if let Some(digest) = &self.digest {
            write!(f, "@{digest}")?;
        }
        Ok(())
    }
}

fn split_off(text: &str, mark: char) -> (&str, Option<&str>) {
    text.split_once(mark).map_or((text, None), |(before, after)| (before, Some(after)))
}

fn split_port(registry: &str) -> (&str, Option<&str>) {
    match registry.rsplit_once(':') {
        Some((host, port)) if !registry.ends_with(']') => (host, Some(port)),
        _ => (registry, None),
    }
}

fn check_registry(registry: &str) -> Result<(), Error> {
    if registry.contains('@') {
        return Err(Error::new(
            "a reference cannot contain a user name or a password",
            "store them with `docker login`",
        ));
    }
    let (host, port) = split_port(registry);
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => host.len() <= 253 && host.split('.').all(is_label),
    };
    let is_port = |port: &str| !port.starts_with('+') && port.parse::<u16>().is_ok();
    if !is_host || !port.is_none_or(is_port) {
        return Err(invalid_host(registry));
    }
    // Other tools read a bare word as an account on their default registry.
    if !registry.contains(['.', ':']) && !registry.eq_ignore_ascii_case("localhost") {
        let help = format!("{SYNTAX_HELP}; if `{registry}` is a host, add its port");
        return Err(Error::new("the reference names no host, and there is no default registry", help));
    }
    Ok(())
}

fn is_repository(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_separator = |separator: &str| matches!(separator, "." | "_" | "__") || separator.chars().all(|c| c == '-');
    let is_part =
        |part: &str| part.starts_with(is_plain) && part.ends_with(is_plain) && part.split(is_plain).all(is_separator);
    name.len() <= 255 && name.split('/').all(is_part)
}

fn is_tag(tag: &str) -> bool {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    tag.len() <= 128 && tag.starts_with(is_word) && tag.chars().all(|c| is_word(c) || matches!(c, '.' | '-'))
}

pub(super) fn is_docker_hub(registry: &str) -> bool {
    matches!(registry, "docker.io" | "index.docker.io" | DOCKER_HUB_API)
}

fn invalid_host(registry: &str) -> Error {
    Error::new(format!("`{}` is not a valid HOST or HOST:PORT", quote(registry)), SYNTAX_HELP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_is_printed_as_it_was_read() {
        let pinned = format!("oci://registry.example/a@sha256:{}", "0f".repeat(32));
        let both = pinned.replace('@', ":v1@");
        for text in ["oci://[::1]:5000/a/b--c/d__e.f:1.0.0_x-Y", "oci://registry:443/a:1", &pinned, &both] {
            assert_eq!(Reference::parse(text).unwrap().to_string(), text);
        }
        assert_eq!(Reference::parse("oci://localhost/a").unwrap().to_string(), "oci://localhost/a:latest");
    }

    #[test]
    fn docker_hub_is_reached_under_its_real_names() {
        let reference = Reference::parse("oci://docker.io/tagger").unwrap();
        assert_eq!(reference.api_root("https").unwrap().as_str(), "https://registry-1.docker.io/v2/");
        assert_eq!(reference.path(), "library/tagger");
    }

    #[test]
    fn an_invalid_reference_is_refused_with_the_cause() {
        for (text, fault) in [
            ("registry.example/a:1", "must start with `oci://`"),
            ("oci://tagger:1", "needs a host and a repository"),
            ("oci://mail/tagger:1", "no default registry"),
            ("oci:///tagger:1", "not a valid HOST"),
            ("oci://registry.example:99999/a", "not a valid HOST"),
            ("oci://localhost#.example/a", "not a valid HOST"),
            ("oci://user:secret@registry.example/a", "docker login"),
            ("oci://registry.example/Tagger", "lower-case"),
            ("oci://registry.example/a/../b", "not a valid repository name"),
            ("oci://registry.example/", "not a valid repository name"),
            ("oci://registry.example/a:1.0.0+build", "for a version's `+`"),
            ("oci://registry.example/a:", "not a valid tag"),
            ("oci://registry.example/a@sha256:abc", "not a valid digest"),
        ] {
            let error = Reference::parse(text).unwrap_err().to_string();
            assert!(error.contains(fault) && !error.contains("secret"), "{text}: {error}");
        }
    }
}
