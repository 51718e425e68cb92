//! Finds the id and the kind of each message in a line that cannot be decoded.
//!
//! A JSON parser stops at the first error and needs the whole line. This scanner follows only strings and brackets, so
//! it gets past any bad value, and it takes a line in parts.

use std::ops::Range;

use serde::de::IgnoredAny;

/// The length of the longest id that is recovered.
const MAX_ID_BYTES: usize = 1 << 10;
/// The number of messages in a line that are recovered.
const MAX_HEADERS: usize = 16 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Kind {
    #[default]
    Unknown,
    /// The message has `result` or `error`.
    Response,
    /// The message has `method` or `params`.
    Request,
}

#[derive(Debug, Default)]
pub(super) struct Header {
    /// The id as JSON text, exactly as the client wrote it. It may be a value that serde_json cannot hold.
    pub id: Option<String>,
    /// Whether the message has the key `id`, even if its value is unusable.
    pub has_id: bool,
    /// Whether the message has the key `jsonrpc`.
    pub has_version: bool,
    pub kind: Kind,
    /// The message's position in the line.
    pub span: Range<usize>,
}

#[derive(Default)]
pub(super) struct Scanner {
    pub headers: Vec<Header>,
    pub is_batch: bool,
    /// Whether the line has something that `headers` does not describe.
    pub has_other_values: bool,
    position: usize,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    /// Whether the last header belongs to an object that is still open.
    is_in_message: bool,
    is_in_id: bool,
    /// The start of the current key or value of the message.
    text: Vec<u8>,
}

impl Scanner {
    pub(super) fn of(line: &[u8]) -> Self {
        let mut scanner = Self::default();
        scanner.scan(line);
        scanner
    }

    /// Scans the next part of the line.
    pub(super) fn scan(&mut self, part: &[u8]) {
        for &byte in part {
            self.step(byte);
            self.position = self.position.saturating_add(1);
        }
    }

    /// Returns whether the rest of the line is not needed to answer it.
    pub(super) fn has_seen_enough(&self) -> bool {
        let is_known = |header: &Header| header.id.is_some() && header.kind != Kind::Unknown;
        !self.is_batch && self.headers.first().map_or(self.has_other_values, is_known)
    }

    fn step(&mut self, byte: u8) {
        let message_depth = usize::from(self.is_batch) + 1;
        let is_member = self.is_in_message && self.depth == message_depth;
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => self.is_escaped = byte == b'\\',
            b' ' | b'\t' | b'\r' | b'\n' if self.text.is_empty() => return,
            b'[' if self.depth == 0 && self.headers.is_empty() => {
                (self.is_batch, self.depth) = (true, 1);
                return;
            }
            b'{' if self.depth + 1 == message_depth && self.headers.len() < MAX_HEADERS => {
                self.headers.push(Header { span: self.position..self.position, ..Header::default() });
                (self.is_in_message, self.depth) = (true, message_depth);
                return;
            }
            b':' if is_member => return self.end_key(),
            b',' if is_member => return self.end_value(),
            b'}' | b']' if is_member => return self.end_message(),
            b',' | b']' if self.is_batch && self.depth == 1 => return,
            b'{' | b'[' => self.depth = self.depth.saturating_add(1),
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if !self.is_in_message {
            self.has_other_values = true;
        } else if self.text.len() <= MAX_ID_BYTES {
            self.text.push(byte);
        }
    }

    fn end_key(&mut self) {
        let key: String = serde_json::from_slice(&self.text).unwrap_or_default();
        self.text.clear();
        self.is_in_id = key == "id";
        let Some(header) = self.headers.last_mut() else { return };
        header.has_id |= self.is_in_id;
        match key.as_str() {
            "jsonrpc" => header.has_version = true,
            "method" | "params" => header.kind = Kind::Request,
            "result" | "error" if header.kind == Kind::Unknown => header.kind = Kind::Response,
            _ => {}
        }
    }

    fn end_value(&mut self) {
        if let Some(header) = self.headers.last_mut().filter(|_| self.is_in_id) {
            let text = str::from_utf8(&self.text).ok().filter(|text| text.len() <= MAX_ID_BYTES);
            header.id = text.map(str::trim_ascii).filter(|text| is_string_or_number(text)).map(String::from);
        }
        self.is_in_id = false;
        self.text.clear();
    }

    fn end_message(&mut self) {
        self.end_value();
        if let Some(header) = self.headers.last_mut() {
            header.span.end = self.position.saturating_add(1);
        }
        self.is_in_message = false;
        self.depth -= 1;
    }
}

fn is_string_or_number(text: &str) -> bool {
    text.starts_with(|c: char| c == '"' || c == '-' || c.is_ascii_digit()) && is_well_formed(text.as_bytes())
}

/// Returns whether the text follows JSON's grammar. This checks neither Unicode, nor the range of numbers, nor depth.
pub(super) fn is_well_formed(text: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(text).is_ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn ids(line: &str) -> Vec<Option<String>> {
        Scanner::of(line.as_bytes()).headers.into_iter().map(|header| header.id).collect()
    }

    #[test]
    fn only_the_id_of_the_message_itself_is_recovered() {
        for id in ["7", "-7", "0.5", "1e999", r#""a,}\"b""#, r#""\ud83c""#] {
            let line = format!(r#"{{"params": {{"id": 1, "a": [NaN, "\\", "\"id\":2,"]}}, "\u0069d" : {id} }}"#);
            assert_eq!(ids(&line), [Some(id.into())]);
        }
        let long = format!(r#"{{"id":{}}}"#, "1".repeat(MAX_ID_BYTES + 1));
        for line in [r#"{"id":null}"#, r#"{"id":[7]}"#, r#"{"id":1 2}"#, r#"{"id":12"#, r#"{"a":"id"}"#, &long] {
            assert_eq!(ids(line), [None], "{line}");
        }
    }

    #[test]
    fn each_message_of_a_batch_is_found() {
        let line = r#" [{"id":1,"method":"a"}, [{"id":9}], {"result":{"method":1},"id":2}]"#;
        let scanner = Scanner::of(line.as_bytes());
        let found: Vec<_> = scanner.headers.iter().map(|header| (header.kind, &line[header.span.clone()])).collect();
        let expected =
            [(Kind::Request, r#"{"id":1,"method":"a"}"#), (Kind::Response, r#"{"result":{"method":1},"id":2}"#)];
        assert_eq!(found, expected);
        assert!(scanner.is_batch && scanner.has_other_values);
        assert!(!Scanner::of(b"[{}, {}]\n").has_other_values);
        assert_eq!(ids(&format!("[{}", "{},".repeat(MAX_HEADERS + 1))).len(), MAX_HEADERS);
    }

    proptest! {
        #[test]
        fn any_line_gives_only_ids_that_are_json(line in r#"([\[\]{},:"\\ 1x]|"id":){0,40}"#) {
            for header in Scanner::of(line.as_bytes()).headers {
                prop_assert!(line.get(header.span).is_some());
                prop_assert!(header.id.is_none_or(|id| is_well_formed(id.as_bytes())));
            }
        }
    }
}
