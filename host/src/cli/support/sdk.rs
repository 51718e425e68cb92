//! The guest SDKs, carried inside the command so that a package needs no registry and no checkout.

use std::path::Path;

use super::output::write_file;
use crate::cli::commands::schema::Kind;

pub(crate) const WIT: &str = include_str!("../../../wit/receiver.wit");
/// The Cargo package of a copied SDK, unless `new` has given it a name of its own for a workspace.
pub(crate) const RUST_SDK_NAME: &str = "wasmcast-guest";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Language {
    Rust,
    #[value(alias = "py")]
    Python,
    #[value(alias = "javascript")]
    Js,
    #[value(alias = "typescript")]
    Ts,
    C,
}

pub(crate) type EmbeddedFiles = &'static [(&'static str, &'static str)];

/// Files under `assets/$from`, to be written under `$to`.
macro_rules! embed {
    ($from:literal => $to:literal: $($name:literal),+) => {
        &[$((concat!($to, $name), include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/", $from, $name)))),+]
    };
}
pub(crate) use embed;

const RUST: EmbeddedFiles = embed!("sdk/rust/" => "src/":
    "calls.rs", "delivery.rs", "error.rs", "extras.rs", "filter.rs", "http.rs", "intent.rs", "lazy.rs", "lib.rs",
    "process.rs", "refusal.rs", "store.rs", "wanted.rs",
    "testing/fake.rs", "testing/matching.rs", "testing/mod.rs", "testing/store.rs",
    "value/from_serde.rs", "value/json.rs", "value/mod.rs", "value/to_serde.rs",
    "wasm/convert.rs", "wasm/http.rs", "wasm/imports.rs", "wasm/mod.rs", "wasm/store.rs");
const PYTHON_ENTRY: EmbeddedFiles = embed!("sdk/python/" => "": "wasmcast_entry.py");
const PYTHON: EmbeddedFiles = embed!("sdk/python/wasmcast_guest/" => "wasmcast_guest/":
    "__init__.py", "bindings.py", "calls.py", "crashes.py", "exports.py", "lazy.py", "loop.py", "py.typed", "store.py",
    "testing.py", "values.py", "web.py", "fake/__init__.py", "fake/host.py", "fake/store.py", "fake/types.py",
    "wasm/__init__.py", "wasm/build.py", "wasm/bundle.py", "wasm/files.py", "wasm/library.py");
const JS: EmbeddedFiles = embed!("sdk/js/" => "":
    "bindings.js", "build.js", "bundle.js", "console.js", "crashes.js", "entry.js", "fake.js", "fake-store.js",
    "fetch.js", "host.d.ts", "messages.js", "promises.js", "refused.js", "store.js", "tasks.js", "testing.js",
    "timers.js", "values.js", "wasm.js", "wasmcast-guest.js");

impl Language {
    /// The file by which a package is known to be in this language.
    fn mark(self) -> &'static str {
        match self {
            Self::Rust => "Cargo.toml",
            Self::Python => "receiver.py",
            Self::Js => "receiver.js",
            Self::Ts => "receiver.ts",
            Self::C => "receiver.c",
        }
    }

    pub(crate) fn of(package: &Path) -> Option<Self> {
        <Self as clap::ValueEnum>::value_variants().iter().copied().find(|it| package.join(it.mark()).exists())
    }

    /// Brings the package's `sdk` folder up to date: the SDK, the WIT and the schemas.
    pub(crate) fn write_sdk(self, package: &Path, rust_name: &str) -> anyhow::Result<()> {
        let sdk = package.join("sdk");
        let embedded: &[EmbeddedFiles] = match self {
            Self::Rust => &[RUST],
            Self::Python => &[PYTHON_ENTRY, PYTHON],
            Self::Js | Self::Ts => &[JS, &[("package.json", "{ \"type\": \"module\" }\n")]],
            Self::C => &[],
        };
        for (name, text) in embedded.iter().copied().flatten().chain(&[("wit/receiver.wit", WIT)]) {
            update(&sdk.join(name), text.as_bytes())?;
        }
        match self {
            Self::Rust => {
                let manifest = include_str!("../../../assets/templates/rust/sdk.toml.in").replace("{{sdk}}", rust_name);
                update(&sdk.join("Cargo.toml"), manifest.as_bytes())?;
            }
            Self::C => crate::cli::commands::build::c_bindings()?
                .iter()
                .try_for_each(|(name, bytes)| update(&sdk.join(name), bytes))?,
            _ => {}
        }
        for (name, kind) in [("manifest.schema.json", Kind::Manifest), ("scenario.schema.json", Kind::Scenario)] {
            update(&sdk.join(name), &serde_json::to_vec_pretty(&kind.schema())?)?;
        }
        Ok(())
    }
}

/// An untouched file makes no compiler start again.
fn update(file: &Path, contents: &[u8]) -> anyhow::Result<()> {
    if std::fs::read(file).is_ok_and(|old| old == contents) { Ok(()) } else { write_file(file, contents) }
}
