//! Parses the policy's `http-proxy`, which plugins' HTTP requests go through.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::intent::percent_decode;

#[derive(Clone, PartialEq)]
pub(crate) struct Proxy {
    /// `HOST:PORT`.
    pub address: String,
    /// The value of `Proxy-Authorization`.
    pub authorization: Option<String>,
}

impl Proxy {
    /// Parses `http://HOST:PORT` or `http://USER:PASSWORD@HOST:PORT`.
    pub(crate) fn parse(url: &str) -> Option<Self> {
        let rest = url.strip_prefix("http://")?.trim_end_matches('/');
        let (credentials, address) = rest.rsplit_once('@').map_or((None, rest), |(user, host)| (Some(user), host));
        let (host, port) = address.rsplit_once(':')?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-_[]:".contains(c);
        if host.is_empty() || !host.chars().all(is_plain) || port.parse::<u16>().is_err() {
            return None;
        }
        let basic = |credentials| format!("Basic {}", BASE64_STANDARD.encode(&*percent_decode(credentials)));
        Some(Self { address: address.into(), authorization: credentials.map(basic) })
    }
}

#[test]
fn a_proxy_is_a_plain_url_with_a_port() {
    let proxy = Proxy::parse("http://me:p%40ss@[::1]:3128/").unwrap();
    assert_eq!((&*proxy.address, proxy.authorization.as_deref()), ("[::1]:3128", Some("Basic bWU6cEBzcw==")));
    for url in ["proxy:3128", "https://proxy:3128", "http://proxy", "http://:1", "http://a/b:1"] {
        assert!(Proxy::parse(url).is_none(), "{url}");
    }
}
