//! Parses TOML, and maps each key back to its line for error messages.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::LoadError;
use super::secrets::Secrets;

pub(crate) struct Source {
    path: PathBuf,
    text: String,
    /// The span of each key. Built on first use, because most files never need it.
    spans: OnceLock<HashMap<String, Range<usize>>>,
    line_ends: OnceLock<Vec<usize>>,
    secrets: OnceLock<Secrets>,
}

impl Source {
    pub(crate) fn new(path: impl Into<PathBuf>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self {
            path: path.into(),
            text: text.into(),
            spans: OnceLock::new(),
            line_ends: OnceLock::new(),
            secrets: OnceLock::new(),
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn secrets(&self) -> &Secrets {
        self.secrets.get_or_init(|| Secrets::find(&self.text))
    }

    pub(crate) fn line_of(&self, offset: usize) -> usize {
        let ends = self.line_ends.get_or_init(|| self.text.match_indices('\n').map(|(at, _)| at).collect());
        1 + ends.partition_point(|end| *end < offset)
    }

    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T, LoadError> {
        let locate = |error: toml::de::Error, is_syntax: bool| {
            let invisible =
                error.span().filter(|_| is_syntax).and_then(|span| find_invisible_character(&self.text, span));
            let (message, help) = invisible.unwrap_or_else(|| reword(error.message().trim()));
            let located = match error.span() {
                Some(span) if self.secrets().overlap(span.clone()) => {
                    LoadError::at(self, span, without_value(&message))
                }
                Some(span) => LoadError::at(self, span, message),
                None => LoadError::in_file(&self.path, message),
            };
            located.with_help(help)
        };
        let root = DeTable::parse(&self.text).map_err(|error| locate(error, true))?;
        // No key accepts a date, and extras would deserialise a date as a map.
        if let Some(span) = root.get_ref().values().find_map(find_date) {
            return Err(LoadError::at(self, span, "a date cannot be used here").with_help("put it in quotes"));
        }
        T::deserialize(toml::Deserializer::from(root)).map_err(|error| locate(error, false))
    }

    fn spans(&self) -> &HashMap<String, Range<usize>> {
        self.spans.get_or_init(|| {
            let mut spans = HashMap::new();
            if let Ok(root) = DeTable::parse(&self.text) {
                collect_spans(&DeValue::Table(root.into_inner()), "", &mut spans);
            }
            spans
        })
    }
}

/// Looks for an invisible or space-like character on the line of a syntax error, outside strings and comments. Returns
/// the error message and the help text.
fn find_invisible_character(text: &str, span: Range<usize>) -> Option<(String, String)> {
    let line_start = text.get(..span.start)?.rfind('\n').map_or(0, |at| at + 1);
    let line = text[line_start..].lines().next()?;
    let mut bare = line.split('#').next()?.split(['"', '\'']).step_by(2).flat_map(str::chars);
    let culprit = bare.find(|it| {
        !it.is_ascii() && it.is_whitespace() || matches!(it, '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}')
    })?;
    let kind = if matches!(culprit, '\u{a0}' | '\u{202f}') { "a no-break space" } else { "an invisible character" };
    Some((format!("this line has {kind} (U+{:04X})", u32::from(culprit)), "replace it with an ordinary space".into()))
}

/// Removes the value that serde quotes in a message such as ``invalid type: integer `3` ``.
fn without_value(message: &str) -> &str {
    let quote = message.find(['`', '"']).filter(|_| message.starts_with("invalid type"));
    quote.map_or(message, |quote| message[..quote].trim_end())
}

fn find_date(value: &toml::Spanned<DeValue<'_>>) -> Option<Range<usize>> {
    match value.get_ref() {
        DeValue::Datetime(_) => Some(value.span()),
        DeValue::Table(table) => table.values().find_map(find_date),
        DeValue::Array(items) => items.iter().find_map(find_date),
        _ => None,
    }
}

fn collect_spans(value: &DeValue<'_>, path: &str, spans: &mut HashMap<String, Range<usize>>) {
    let mut visit = |step: &dyn Display, child: &toml::Spanned<DeValue<'_>>| {
        let path = format!("{path}\0{step}");
        collect_spans(child.get_ref(), &path, spans);
        spans.insert(path, child.span());
    };
    match value {
        DeValue::Table(table) => table.iter().for_each(|(key, child)| visit(key.get_ref(), child)),
        DeValue::Array(items) => items.iter().enumerate().for_each(|(index, child)| visit(&index, child)),
        _ => {}
    }
}

/// Splits serde's message into a cause and a fix. This crate's own messages put the fix after "; ".
fn reword(message: &str) -> (String, String) {
    /// Below this Jaro-Winkler similarity, a suggestion misleads more often than it helps.
    const MIN_SIMILARITY: f64 = 0.88;
    const MISPLACED_KEY_HINT: &str = "a key belongs to the nearest [table] above it, so put top-level keys first, and \
                                      put quotes around a name that contains dots.";
    for (prefix, noun) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((word, known)) = message.strip_prefix(prefix).and_then(|rest| rest.rsplit_once("`, expected ")) {
            let known: Vec<&str> = known.split('`').skip(1).step_by(2).collect();
            let similarity = |other: &&str| strsim::jaro_winkler(&super::clip(word, 64), other);
            let most_similar = known.iter().copied().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
            let closest = super::nearest(word, known.iter().copied())
                .or_else(|| most_similar.filter(|other| similarity(other) >= MIN_SIMILARITY));
            let hint = match closest {
                Some(closest) => format!("did you mean `{closest}`?"),
                None if matches!(word, "deadline" | "fuel") && known.contains(&"background") => {
                    format!("did you mean `background.{word}`?")
                }
                None if noun == "key" => MISPLACED_KEY_HINT.into(),
                None => "correct the value.".into(),
            };
            let help = format!("{hint} The valid {noun}s here are: {}", known.join(", "));
            return (format!("unknown {noun} `{word}`"), help);
        }
    }
    if let Some(key) = message.strip_prefix("missing field ") {
        return (format!("the key {key} is missing"), format!("add {key}"));
    }
    if let Some((found, wanted)) = message.rsplit_once(", expected ") {
        let wanted = match wanted {
            "a sequence" => "a list in brackets, such as [\"a\"], or tables under [[double brackets]]",
            "a map" => "a table",
            "u32" | "u64" | "usize" => "a whole number, 0 or more",
            "i32" => "a whole number from -2147483648 to 2147483647",
            other if other.starts_with("struct ") => "a table",
            other => other,
        };
        return (found.into(), format!("expected {wanted}"));
    }
    let (cause, fix) = message.rsplit_once("; ").unwrap_or((message, "correct the TOML here"));
    (cause.into(), fix.into())
}

/// The location of a key in a TOML file. A value that was built in code has a place without a file.
#[derive(Clone, Default)]
pub(crate) struct Place {
    source: Option<Arc<Source>>,
    path: String,
}

impl Place {
    pub(crate) fn root(source: Arc<Source>) -> Self {
        Self { source: Some(source), path: String::new() }
    }

    /// Returns the place of a child, selected by key or by index.
    pub(crate) fn at(&self, step: impl Display) -> Self {
        Self { source: self.source.clone(), path: format!("{}\0{step}", self.path) }
    }

    /// Returns the key's span. For a key that is not in the file, returns the span of the nearest enclosing table.
    fn span(&self) -> Option<(&Source, Range<usize>)> {
        let source = self.source.as_deref()?;
        let mut path = self.path.as_str();
        while let Some((parent, _)) = path.rsplit_once('\0') {
            if let Some(span) = source.spans().get(path) {
                return Some((source, span.clone()));
            }
            path = parent;
        }
        Some((source, 0..0))
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        self.source.as_deref().map(Source::path)
    }

    /// Returns the text of the whole file.
    pub(crate) fn text(&self) -> Option<&str> {
        self.source.as_deref().map(Source::text)
    }

    pub(crate) fn line(&self) -> Option<usize> {
        self.span().map(|(source, span)| source.line_of(span.start))
    }

    /// Returns `file:line`, or `None` if the place is not in a file.
    pub(crate) fn location(&self) -> Option<String> {
        Some(format!("{}:{}", self.file()?.display(), self.line()?))
    }

    pub(crate) fn error(&self, message: impl Into<String>, help: impl Into<String>) -> LoadError {
        match self.span() {
            Some((source, span)) => LoadError::at(source, span, message),
            None => LoadError::new(message),
        }
        .with_help(help)
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}{}", self.file(), self.path.replace('\0', "."))
    }
}

impl serde::Serialize for Place {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.location().serialize(serializer)
    }
}
