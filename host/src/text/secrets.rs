//! Finds the parts of a TOML file that an error must not quote, because errors end up in logs and API responses.
//!
//! This works on tokens, so that it also works on a file that does not parse.

use std::ops::Range;

use toml_parser::lexer::TokenKind;

const PLACEHOLDER: &str = "***";

/// Whether the values under a key may be secret. A key that is misspelt or misplaced is the likeliest to be quoted.
fn is_sensitive(key: &str) -> bool {
    let key = key.trim_matches(['"', '\'']).to_ascii_lowercase();
    let is_config = key.starts_with("conf") || key.len() < 9 && strsim::osa_distance(&key, "config") <= 1;
    is_config || ["secret", "token", "password", "apikey", "_key", "-key"].iter().any(|word| key.ends_with(word))
}

/// An open `{` or `[` in a value.
struct Bracket {
    is_table: bool,
    is_secret: bool,
}

#[derive(Default)]
struct Scanner {
    secrets: Vec<Range<usize>>,
    is_table_secret: bool,
    brackets: Vec<Bracket>,
    in_header: bool,
    in_value: bool,
    is_key_secret: bool,
    /// The key so far. In a secret table, a key that no value follows may be a value that was pasted by itself, such
    /// as a line of Base64 that ends in `=`.
    key: Option<Range<usize>>,
}

impl Scanner {
    fn is_secret(&self) -> bool {
        self.is_key_secret || self.brackets.last().map_or(self.is_table_secret, |bracket| bracket.is_secret)
    }

    fn end_entry(&mut self) {
        let stray = self.key.take().filter(|_| self.is_secret() && !self.in_header);
        self.secrets.extend(stray);
        self.in_value = self.brackets.last().is_some_and(|bracket| !bracket.is_table);
        self.is_key_secret = false;
    }

    fn scan(&mut self, kind: TokenKind, span: Range<usize>, text: &str) {
        match kind {
            TokenKind::Whitespace => {}
            TokenKind::Newline | TokenKind::Comma | TokenKind::Eof => {
                self.end_entry();
                self.in_header = false;
            }
            TokenKind::Equals if !self.in_value => {
                self.in_value = true;
                if self.is_key_secret {
                    self.key = None;
                }
            }
            TokenKind::LeftSquareBracket if !self.in_value && self.brackets.is_empty() && self.key.is_none() => {
                (self.in_header, self.is_table_secret) = (true, false);
            }
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                if self.in_value {
                    self.key = None;
                }
                self.brackets
                    .push(Bracket { is_table: kind == TokenKind::LeftCurlyBracket, is_secret: self.is_secret() });
                self.end_entry();
            }
            TokenKind::RightSquareBracket if self.in_header => {}
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                self.end_entry();
                self.is_key_secret = self.brackets.pop().is_some_and(|bracket| bracket.is_secret);
                self.in_value = true;
            }
            _ if self.in_header => self.is_table_secret |= is_sensitive(text),
            _ if self.in_value || kind == TokenKind::Comment => {
                if !matches!(kind, TokenKind::Equals | TokenKind::Comment) {
                    self.key = None;
                }
                self.scan_value(span, text);
            }
            _ => {
                self.is_key_secret |= is_sensitive(text);
                self.key = Some(self.key.as_ref().map_or(span.start, |key| key.start)..span.end);
            }
        }
    }

    fn scan_value(&mut self, span: Range<usize>, text: &str) {
        if self.is_secret() {
            match self.secrets.last_mut() {
                Some(last) if last.end == span.start => last.end = span.end,
                _ => self.secrets.push(span),
            }
        } else if let (Some(scheme_end), Some(login_end)) = (text.find("://"), text.rfind('@'))
            && scheme_end < login_end
        {
            self.secrets.push(span.start + scheme_end + "://".len()..span.start + login_end);
        }
    }
}

/// The spans of a file that may be secret: the values of `config`, and the logins in URLs.
pub(super) struct Secrets(Vec<Range<usize>>);

impl Secrets {
    pub(super) fn find(text: &str) -> Self {
        let mut scanner = Scanner::default();
        for token in toml_parser::Source::new(text).lex() {
            let span = token.span().start()..token.span().end();
            scanner.scan(token.kind(), span.clone(), &text[span]);
        }
        scanner.secrets.sort_by_key(|secret| secret.start);
        Self(scanner.secrets)
    }

    /// Returns the secrets that share a byte with `span`.
    fn within(&self, span: Range<usize>) -> impl Iterator<Item = &Range<usize>> {
        let first = self.0.partition_point(|secret| secret.end <= span.start);
        self.0[first..].iter().take_while(move |secret| secret.start < span.end)
    }

    pub(super) fn overlap(&self, span: Range<usize>) -> bool {
        self.within(span).next().is_some()
    }

    /// Widens `span` so that neither of its ends is inside a secret.
    pub(super) fn widen(&self, span: Range<usize>) -> Range<usize> {
        self.within(span.clone()).fold(span, |span, secret| span.start.min(secret.start)..span.end.max(secret.end))
    }

    /// Returns a span of the file's text, with a placeholder for each secret.
    pub(super) fn redact(&self, text: &str, span: Range<usize>) -> String {
        let (mut shown, mut position) = (String::new(), span.start);
        for secret in self.within(span.clone()).filter(|_| !span.is_empty()) {
            shown.extend([&text[position..secret.start.max(position)], PLACEHOLDER]);
            position = secret.end.clamp(position, span.end);
        }
        shown + &text[position..span.end]
    }
}

#[cfg(test)]
mod tests {
    use crate::Policy;

    #[test]
    fn an_error_quotes_no_secret() {
        let policies = [
            "[packages.p]\nconfig = { key = 'HUSH', retries = 3 }",
            "[packages.p]\nconfig = { pin = 7654321 }",
            "[packages.p]\nconfig = 'HUSH'",
            "[packages.p]\nconfig.key = ['HUSH']",
            "[packages.p]\nconfg = { key = 'HUSH' }",
            "[packages.p]\napi_key = 'HUSH'",
            "[packages.p.config]\nkey = HUSH.HUSH==",
            "[packages.p.config]\nkey = \"HUSH",
            "[packages.p.config]\nkey = \"HUSH\\qHUSH\"",
            "[packages.p.config]\nkey = \"\"\"\nHUSH\\q\nHUSH\"\"\"",
            "[packages.p.config]\nkey = 'a'\nkey = 'HUSH' # was HUSH",
            "[packages.p.config]\nHUSH",
            "[packages.p.config]\nkey: HUSH",
            "[packages.p.config]\nkey = \"-----BEGIN KEY-----\nHUSH+/==\n-----END KEY-----\"",
            "[packages.p]\nhttp = ['https://me:HUSH@example.org']",
            "packages.p = { config = { key = 'HUSH' }, htp = [] }",
            "packages.p.config = {\n  key = 'HUSH' other = 'HUSH'\n}",
            "http-prxy = 'http://me:HUSH@example.org:3128'",
            "bridge = { url = 'nats://me:HUSH@example.org', node = 7 }",
        ];
        for policy in policies {
            let error = Policy::parse(policy).unwrap_err();
            let shown = error.to_string();
            assert!(!shown.contains("HUSH") && !shown.contains("7654321"), "{shown}");
            assert!(error.line().is_some() && shown.contains("***"), "{shown}");
        }
    }

    #[test]
    fn an_error_still_quotes_keys_and_other_values() {
        let error = Policy::parse("[packages.q.config]\n[packages]\np = { config = { n = 3 }, grant = ['P'] }");
        let shown = error.unwrap_err().to_string();
        assert!(shown.starts_with("invalid type: integer\n"), "{shown}");
        assert!(shown.contains("p = { config = { n = *** }, grant = ['P'] }"), "{shown}");
    }
}
