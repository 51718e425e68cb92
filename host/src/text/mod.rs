//! Helpers for human-readable text: source files, errors, units, suggestions and escaping.

mod decode;
mod error;
mod escape;
mod json;
mod secrets;
mod source;
mod suggest;
mod table_or;
#[cfg(feature = "cli")]
mod toml_writer;
pub(crate) mod units;

#[cfg(feature = "cli")]
pub(crate) use decode::read_limited;
pub(crate) use decode::{decode, read_expecting, read_text};
pub use error::LoadError;
pub(crate) use escape::{clip, escape, escape_lines, is_unsafe};
pub(crate) use json::{escape_json, plain, without_defaults};
pub(crate) use source::{Place, Source};
pub(crate) use suggest::nearest;
pub(crate) use table_or::{TableOr, table_or_json};
#[cfg(feature = "cli")]
pub(crate) use toml_writer::{write_step, write_toml};

/// Declares an enum whose members have a fixed name in files and reports.
macro_rules! named_enum {
    ($(#[$meta:meta])* $vis:vis enum $name:ident { $($(#[$doc:meta])* $member:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
        #[non_exhaustive]
        $vis enum $name { $($(#[$doc])* #[serde(rename = $text)] $member,)* }

        impl $name {
            #[allow(dead_code)]
            pub(crate) const ALL: &[Self] = &[$(Self::$member),*];

            /// Returns the name that files and reports use for this value.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$member => $text,)* }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}
pub(crate) use named_enum;

/// Formats a number with a singular or plural noun, such as "1 test" or "2 tests".
pub(crate) fn count(number: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if number == 1 => format!("1 {noun}"),
        Some(stem) => format!("{number} {stem}ies"),
        None if noun.ends_with('s') => format!("{number} {noun}es"),
        None => format!("{number} {noun}s"),
    }
}

/// Joins the first `max_items` items with commas, and adds "and N more" for the rest.
pub(crate) fn first_few(items: &[String], max_items: usize) -> String {
    match items.len() {
        all if all <= max_items => items.join(", "),
        all => format!("{} and {} more", items[..max_items].join(", "), all - max_items),
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
