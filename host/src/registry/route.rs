//! Decides where plain HTTP is allowed, and which proxy is used. This module makes no connections.

use std::net::IpAddr;

use ipnet::IpNet;
use reqwest::Url;

use super::Error;

pub(super) struct Route {
    registry: Url,
    plain_http: bool,
    http_proxy: Option<Proxy>,
    https_proxy: Option<Proxy>,
    no_proxy: String,
}

/// A proxy setting from the environment. Messages show only the variable's name, since its value may hold a password.
pub(super) struct Proxy {
    pub variable: String,
    value: String,
}

impl Route {
    /// Chooses the route to a registry. `variable` looks up an environment variable.
    pub(super) fn to(registry: Url, plain_http: bool, variable: impl Fn(&str) -> Option<String>) -> Self {
        let setting = |name: &str| {
            let mut spellings = [name.to_owned(), name.to_ascii_lowercase()].into_iter();
            spellings.find_map(|name| Some((variable(&name).filter(|value| !value.is_empty())?, name)))
        };
        let proxy =
            |name| setting(name).or_else(|| setting("ALL_PROXY")).map(|(value, variable)| Proxy { variable, value });
        Self {
            registry,
            plain_http,
            http_proxy: proxy("HTTP_PROXY"),
            https_proxy: proxy("HTTPS_PROXY"),
            no_proxy: setting("NO_PROXY").map(|(list, _)| list.to_ascii_lowercase()).unwrap_or_default(),
        }
    }

    /// Returns whether plain HTTP may be tried if the registry has no TLS.
    pub(super) fn may_fall_back(&self) -> bool {
        !self.plain_http && is_loopback(&self.registry)
    }

    /// Checks that a request may go to an address.
    pub(super) fn check(&self, url: &Url) -> Result<(), Error> {
        match url.scheme() {
            "https" => Ok(()),
            "http" if self.plain_http || is_loopback(&self.registry) && is_loopback(url) => Ok(()),
            "http" => Err(Error::plain_http()),
            _ => Err(Error::from_registry("the registry referred to an address that is neither HTTPS nor HTTP")),
        }
    }

    pub(super) fn proxy_for(&self, url: &Url) -> Option<&Proxy> {
        let proxy = if url.scheme() == "https" { &self.https_proxy } else { &self.http_proxy };
        proxy.as_ref().filter(|_| !is_loopback(url) && !self.is_excepted(url))
    }

    /// Returns whether to connect directly if the proxy cannot reach a server. A registry that is listed in `NO_PROXY`
    /// may have its storage or token service on the same network.
    pub(super) fn may_bypass_proxy(&self) -> bool {
        self.is_excepted(&self.registry)
    }

    fn is_excepted(&self, url: &Url) -> bool {
        let host = host_of(url);
        let address = host.parse::<IpAddr>().ok();
        let port = format!(":{}", url.port_or_known_default().unwrap_or_default());
        self.no_proxy.split([',', ' ']).filter(|entry| !entry.is_empty()).any(|entry| {
            let name = entry.strip_suffix(&port).unwrap_or(entry);
            let name = name.trim_start_matches(['*', '.']).trim_matches(['[', ']']);
            let is_subdomain = address.is_none() && host.strip_suffix(name).is_some_and(|rest| rest.ends_with('.'));
            let is_in_range = entry.parse::<IpNet>().is_ok_and(|range| address.is_some_and(|it| range.contains(&it)));
            entry == "*" || entry == host || name == host || is_subdomain || is_in_range
        })
    }
}

impl Proxy {
    /// Parses the proxy's address. The HTTP client would ignore one that it does not support, and connect directly.
    pub(super) fn url(&self) -> Result<Url, Error> {
        let (scheme, rest) = self.value.trim().split_once("://").unwrap_or(("http", self.value.trim()));
        // As in skopeo and Docker, a SOCKS5 proxy always resolves the names.
        let scheme = if scheme.eq_ignore_ascii_case("socks5") { "socks5h" } else { scheme };
        let is_supported =
            |url: &Url| url.has_host() && matches!(url.scheme(), "http" | "https" | "socks4" | "socks4a" | "socks5h");
        Url::parse(&format!("{scheme}://{rest}")).ok().filter(is_supported).ok_or_else(|| {
            Error::new(
                format!("{} is not the address of a supported proxy", self.variable),
                "write http://HOST:PORT, https://HOST:PORT or socks5h://HOST:PORT, or unset the variable",
            )
        })
    }
}

fn host_of(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

/// Returns whether the host is written as a loopback address. Names are not resolved, because DNS answers can change.
fn is_loopback(url: &Url) -> bool {
    host_of(url) == "localhost" || host_of(url).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(text: &str) -> Url {
        text.parse().unwrap()
    }

    fn route(registry: &str, plain_http: bool, environment: &[(&str, &str)]) -> Route {
        let variable = |name: &str| environment.iter().find(|(key, _)| *key == name).map(|(_, value)| (*value).into());
        Route::to(url(&format!("https://{registry}")), plain_http, variable)
    }

    #[test]
    fn other_hosts_get_no_plain_http() {
        let lookalikes = ["localhost.example", "127.0.0.1.example:5000", "notlocalhost:80", "[2001:db8::1]:5000"];
        for registry in ["registry.example", "192.0.2.1:80"].into_iter().chain(lookalikes) {
            let route = route(registry, false, &[("HTTP_PROXY", "http://proxy.example"), ("NO_PROXY", "*")]);
            assert!(!route.may_fall_back(), "{registry}");
            for host in [registry, "localhost"] {
                assert!(route.check(&url(&format!("http://{host}"))).is_err(), "{registry}");
            }
        }
    }

    #[test]
    fn loopback_allows_plain_http_only_to_loopback() {
        for registry in ["localhost", "LocalHost:5000", "127.0.0.1:5000", "127.8.9.10", "[::1]", "[::1]:5000"] {
            let route = route(registry, false, &[]);
            assert!(route.may_fall_back(), "{registry}");
            assert!(route.check(&url("http://localhost:9000")).is_ok());
            assert!(route.check(&url("http://storage.example")).is_err());
        }
    }

    #[test]
    fn plain_http_can_be_enabled() {
        let route = route("registry.example", true, &[]);
        assert!(route.check(&url("http://storage.example")).is_ok());
        assert!(route.check(&url("ftp://storage.example")).is_err());
    }

    #[test]
    fn a_proxy_is_used_unless_the_server_is_excepted() {
        let is_proxied = |server: &str, exceptions: &str| {
            let environment = [("https_proxy", "proxy.example"), ("NO_PROXY", exceptions)];
            route("registry.example", false, &environment).proxy_for(&url(&format!("https://{server}"))).is_some()
        };
        for exceptions in ["", "other.example,", "orp.example", "registry.example", "s3.corp.example:80"] {
            assert!(is_proxied("s3.corp.example", exceptions), "{exceptions}");
        }
        for exceptions in ["*", "a.example, .Corp.example", "*.corp.example", "s3.corp.example:443"] {
            assert!(!is_proxied("s3.corp.example", exceptions), "{exceptions}");
        }
        assert!(!is_proxied("192.0.2.7", "192.0.2.0/24") && is_proxied("192.0.2.7", "192.0.2.8/29,2.7"));
        assert!(!is_proxied("[2001:db8::1]", "2001:db8::1") && !is_proxied("localhost", ""));
    }
}
