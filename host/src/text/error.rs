use std::fmt;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::{Source, clip, escape, escape_lines};

/// An error in a manifest, policy, scenario or component.
///
/// The `Display` form names the file, underlines the faulty part of the line, and says how to fix it, as far as these
/// are known. The `Debug` form is the same. Use the methods to get the parts separately.
///
/// The quoted line shows `***` in place of the values of `config` and the login in a URL.
#[derive(Clone, PartialEq, Eq)]
pub struct LoadError(Box<Details>);

#[derive(Clone, Default, PartialEq, Eq)]
struct Details {
    message: String,
    help: Option<String>,
    path: Option<PathBuf>,
    excerpt: Option<Excerpt>,
}

#[derive(Clone, PartialEq, Eq)]
struct Excerpt {
    line: usize,
    text: String,
    span: Range<usize>,
}

impl LoadError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), ..Details::default() }))
    }

    pub(crate) fn in_file(path: &Path, message: impl Into<String>) -> Self {
        let mut error = Self::new(message);
        error.0.path = Some(path.to_owned());
        error
    }

    pub(crate) fn io(path: &Path, cause: &io::Error) -> Self {
        let (message, help) = match cause.kind() {
            io::ErrorKind::NotFound => ("there is no such file or folder".into(), "check the path"),
            io::ErrorKind::IsADirectory => ("this is a folder, not a file".into(), "give the path of a file"),
            _ => (cause.to_string(), "check the path and its permissions"),
        };
        Self::in_file(path, message).with_help(help)
    }

    pub(crate) fn at(source: &Source, span: Range<usize>, message: impl Into<String>) -> Self {
        let text = source.text();
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let end = text.floor_char_boundary(span.end.clamp(start, line_end));
        let underlined = source.secrets().widen(start..end);
        let (start, end) = (underlined.start.max(line_start), underlined.end.min(line_end));
        let quote = |span: Range<usize>| escape(&source.secrets().redact(text, span)).into_owned();
        let (before, inside) = (quote(line_start..start), quote(start..end));
        let mut error = Self::in_file(source.path(), message);
        error.0.excerpt = Some(Excerpt {
            line: source.line_of(start),
            span: before.len()..before.len() + inside.len(),
            text: format!("{before}{inside}{}", quote(end..line_end)),
        });
        error
    }

    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// Returns the description of the problem, without the location or the help text.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Returns a suggestion for how to fix the problem, if there is one.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// Returns the path of the file that has the problem, or `None` if the error is not about a file.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// Returns the number of the line that has the problem, counted from 1, or `None` if the error is not about a line.
    pub fn line(&self) -> Option<usize> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.line)
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = escape_lines(&clip(self.message(), 4096));
        let path = self.path().map(|path| escape(&path.to_string_lossy()).into_owned());
        match (&self.0.excerpt, path) {
            (Some(Excerpt { line, text, span }), Some(path)) => {
                let underline = AnnotationKind::Primary.span(span.clone());
                let snippet = Snippet::source(text).line_start(*line).path(path).annotation(underline);
                let group = Group::with_level(Level::ERROR).element(snippet);
                write!(f, "{message}\n{}", Renderer::plain().render(&[group]))?;
            }
            (_, Some(path)) => write!(f, "{path}: {message}")?,
            (_, None) => f.write_str(&message)?,
        }
        self.help().map_or(Ok(()), |help| write!(f, "\nhelp: {}", escape_lines(help)))
    }
}

// `main` and `unwrap` print the debug form, and should show the underlined line too.
impl fmt::Debug for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for LoadError {}
