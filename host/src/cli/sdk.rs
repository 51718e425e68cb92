//! The guest SDKs, carried inside the command so that a package needs no registry and no checkout.

use std::path::Path;

use super::output::write_file;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Language {
    Rust,
    #[value(alias = "py")]
    Python,
    #[value(alias = "javascript")]
    Js,
}

pub(super) type EmbeddedFiles = &'static [(&'static str, &'static str)];

/// Files under `assets/$from`, to be written under `$to`.
macro_rules! embed {
    ($from:literal => $to:literal: $($name:literal),+) => {
        &[$((concat!($to, $name), include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/", $from, $name)))),+]
    };
}
pub(super) use embed;

const RUST: EmbeddedFiles = embed!("sdk/rust/" => "src/":
    "calls.rs", "delivery.rs", "extras.rs", "filter.rs", "intent.rs", "lazy.rs", "lib.rs", "process.rs", "refusal.rs",
    "store.rs", "wanted.rs", "testing/fake.rs", "testing/matching.rs", "testing/mod.rs", "testing/store.rs",
    "value/from_serde.rs", "value/json.rs", "value/mod.rs", "value/to_serde.rs",
    "wasm/convert.rs", "wasm/imports.rs", "wasm/mod.rs", "wasm/store.rs");
const PYTHON: EmbeddedFiles = embed!("sdk/python/" => "":
    "wasmcast_entry.py", "wasmcast_guest/__init__.py", "wasmcast_guest/calls.py", "wasmcast_guest/store.py",
    "wasmcast_guest/values.py");
const JS: EmbeddedFiles = embed!("sdk/js/" => "": "build.js", "entry.js", "host.d.ts", "refused.js", "store.js", "values.js", "wasmcast-guest.js");

impl Language {
    /// Writes the SDK and the WIT to the package's `sdk` folder.
    pub(super) fn write_sdk(self, package: &Path) -> anyhow::Result<()> {
        let (files, project_file) = match self {
            Self::Rust => (RUST, Some(("Cargo.toml", include_str!("../../assets/templates/rust/sdk.toml.in")))),
            Self::Python => (PYTHON, None),
            Self::Js => (JS, Some(("package.json", "{ \"type\": \"module\" }\n"))),
        };
        let wit = ("wit/receiver.wit", include_str!("../../wit/receiver.wit"));
        let mut files = files.iter().copied().chain(project_file).chain([wit]);
        files.try_for_each(|(name, text)| write_file(&package.join("sdk").join(name), text))
    }
}
