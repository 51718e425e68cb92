//! Parses `WWW-Authenticate` headers. Strict parsers give up at a challenge such as `Negotiate YWJj==` or at an
//! unquoted URL, and so miss the challenge that follows.

use reqwest::header::{HeaderMap, WWW_AUTHENTICATE};

/// The ways to authenticate that a registry offers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Challenges {
    pub basic: bool,
    pub bearer: Option<Bearer>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Bearer {
    /// The address of the token service.
    pub realm: String,
    pub service: Option<String>,
    /// The scopes that the request lacked, separated by spaces.
    pub scope: String,
}

impl Challenges {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let mut basic = false;
        let mut bearers: Vec<Bearer> = Vec::new();
        let mut is_in_bearer = false;
        for header in headers.get_all(WWW_AUTHENTICATE) {
            for item in split_at_commas(&String::from_utf8_lossy(header.as_bytes())) {
                let (names, value) = item.split_once('=').map_or((item, None), |(names, value)| (names, Some(value)));
                // An item is `SCHEME`, `SCHEME NAME=VALUE` or `NAME=VALUE`.
                let names = names.to_ascii_lowercase();
                let mut words = names.split_whitespace();
                let name = value.and_then(|_| words.next_back());
                if let Some(scheme) = words.next() {
                    basic |= scheme == "basic";
                    is_in_bearer = scheme == "bearer";
                    bearers.extend(is_in_bearer.then(Bearer::default));
                }
                match (bearers.last_mut().filter(|_| is_in_bearer), name, value.map(unquote)) {
                    (Some(bearer), Some("realm"), Some(value)) => bearer.realm = value,
                    (Some(bearer), Some("service"), value) => bearer.service = value,
                    (Some(bearer), Some("scope"), Some(value)) => bearer.scope = value,
                    _ => {}
                }
            }
        }
        Self { basic, bearer: bearers.into_iter().find(|bearer| !bearer.realm.is_empty()) }
    }
}

fn split_at_commas(header: &str) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    header.split(move |c| {
        match c {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            _ => {}
        }
        c == ',' && !is_quoted
    })
}

fn unquote(value: &str) -> String {
    let Some(quoted) = value.trim().strip_prefix('"') else { return value.trim().into() };
    let mut chars = quoted.chars();
    let next = || match chars.next()? {
        '"' => None,
        '\\' => chars.next(),
        other => Some(other),
    };
    std::iter::from_fn(next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(headers: &[&str]) -> Challenges {
        Challenges::of(&headers.iter().map(|value| (WWW_AUTHENTICATE, value.parse().unwrap())).collect())
    }

    #[test]
    fn challenges_are_found_in_one_header_or_several() {
        let bearer =
            r#"bearer Realm = https://auth.example/t?a=b,,service="a \"b\", c", scope="repository:p:pull,push""#;
        let basic = r#"Basic realm="Bearer realm=x, y", charset=UTF-8"#;
        let expected = Bearer {
            realm: "https://auth.example/t?a=b".into(),
            service: Some(r#"a "b", c"#.into()),
            scope: "repository:p:pull,push".into(),
        };
        let expected = Challenges { basic: true, bearer: Some(expected) };
        for headers in [["Negotiate YWJj==", basic, bearer], [bearer, "NTLM", basic], ["Bearer", bearer, "Basic"]] {
            assert_eq!(parse(&headers), expected);
            assert_eq!(parse(&[&headers.join(", ")]), expected);
        }
        assert_eq!(parse(&[r#"Digest realm="r", Bearer error="x"#, "", "="]), Challenges::default());
    }
}
