//! A package in one file, read and written.

use std::path::Path;
use std::sync::Arc;

use super::load::MANIFEST_SIZE;
use super::sections::{self, MANIFEST_SECTION, Malformed, SIGNATURE_SECTION};
#[cfg(feature = "signatures")]
use super::signature::verify;
use super::{Code, Manifest};
use crate::text::units::Size;
use crate::text::{LoadError, Place, Source};

/// Keeps a signature that the same key made for something else, such as a commit, from counting here.
pub(crate) const NAMESPACE: &str = "wasmcast";
/// A file is read before its name, and so its `component-size`, is known.
pub(super) const PACKAGE_SIZE: u64 = 512 << 20;
pub(super) const FETCH_AGAIN: &str = "get the file again from its author, or make it again with `wasmcast pack`";

/// What is wrong with a package file, and the fix.
pub(super) type Flaw = (&'static str, &'static str);

pub(crate) fn has_package_suffix(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().to_ascii_lowercase().ends_with(b".pkg.wasm")
}

/// Whether the file is the beginning of a component or of a package file, under any name.
#[cfg(feature = "watch")]
pub(crate) fn is_cut_short(path: &Path) -> bool {
    let read = |file| crate::text::read_limited(path, file, PACKAGE_SIZE).ok();
    let Some(bytes) = std::fs::File::open(path).ok().and_then(read) else { return false };
    match sections::split(&bytes) {
        Err(Malformed::CutShort) => true,
        Err(Malformed::NoManifest) => path.file_name().is_some_and(|name| name.to_string_lossy().contains(".pkg.wasm")),
        _ => false,
    }
}

#[cfg(not(feature = "signatures"))]
fn verify(_signed: &[u8], _armoured: &[u8]) -> Result<String, Flaw> {
    Err(("the package is signed, and this host cannot verify that", "build it with the cargo feature `signatures`"))
}

fn explain(malformed: Malformed, file: &[u8]) -> Flaw {
    match malformed {
        _ if file.is_empty() => ("the package file is empty", FETCH_AGAIN),
        _ if file.starts_with(b"version https://git-lfs") => {
            ("this is a Git LFS pointer, not a package file", "run `git lfs pull`")
        }
        Malformed::NotAComponent => ("this is not a package file, nor any WebAssembly component", FETCH_AGAIN),
        Malformed::CutShort => ("the package file is cut short or damaged", FETCH_AGAIN),
        Malformed::NoManifest => (
            "this is a WebAssembly file with no manifest inside",
            "give the path of the manifest that names it, or join the two with `wasmcast pack`",
        ),
        Malformed::EarlySignature => ("the package's signature does not follow a manifest", FETCH_AGAIN),
        Malformed::Trailing => ("something other than one signature follows the package's manifest", FETCH_AGAIN),
    }
}

pub(super) fn check_package_size(name: &Path, size: u64) -> Result<(), LoadError> {
    if size <= PACKAGE_SIZE {
        return Ok(());
    }
    let error = LoadError::in_file(name, format!("the package file is larger than {}", Size(PACKAGE_SIZE)));
    Err(error.with_help("build its component in release mode, and strip it"))
}

impl Manifest {
    /// Reads a package file from memory, and verifies its signature if it has one. Errors call it `name_for_errors`.
    ///
    /// Whether its signer is welcome is for the policy to say, when it is installed.
    pub fn from_package(name_for_errors: &Path, bytes: Arc<[u8]>) -> Result<Self, LoadError> {
        let flawed = |(problem, help): Flaw| LoadError::in_file(name_for_errors, problem).with_help(help);
        check_package_size(name_for_errors, bytes.len() as u64)?;
        let parts = sections::split(&bytes).map_err(|malformed| flawed(explain(malformed, &bytes)))?;
        let key = parts.signature.map(|signature| verify(parts.signed, signature)).transpose().map_err(flawed)?;
        if parts.manifest.len() as u64 > MANIFEST_SIZE {
            let problem = format!("the package's manifest is larger than {}", Size(MANIFEST_SIZE));
            return Err(LoadError::in_file(name_for_errors, problem).with_help("make it smaller"));
        }
        let text = str::from_utf8(parts.manifest);
        let text = text.map_err(|_| flawed(("the package's manifest is not UTF-8", FETCH_AGAIN)))?;
        let source = Source::new(name_for_errors, text);
        let mut manifest: Self = source.parse()?;
        let component_size = parts.component.len();
        manifest.place = Place::root(source);
        manifest.code = Some(Code::Packed { file: bytes, component_size, key });
        manifest.validate()?;
        Ok(manifest)
    }

    /// The whole package file, if it came from one.
    pub(crate) fn package_bytes(&self) -> Option<&Arc<[u8]>> {
        match &self.code {
            Some(Code::Packed { file, .. }) => Some(file),
            _ => None,
        }
    }

    /// The key that signed the package file, as in a `.pub` file but without the comment.
    pub fn signing_key(&self) -> Option<&str> {
        match &self.code {
            Some(Code::Packed { key, .. }) => key.as_deref(),
            Some(Code::Stored(stored)) => stored.key.as_deref(),
            _ => None,
        }
    }

    /// Lets it replace a signed package of a higher version. It still needs the same signer.
    pub fn allow_downgrade(mut self) -> Self {
        self.may_downgrade = true;
        self
    }

    /// The package file, not yet signed.
    pub(crate) fn pack(&self) -> Result<Vec<u8>, LoadError> {
        if self.is_stand_in() {
            let problem = format!("`{}` is a stand-in, which has no component to pack", self.name);
            return Err(self.place.at("name").error(problem, "add `component = \"FILE.wasm\"`"));
        }
        let mut file = self.read_component(PACKAGE_SIZE)?.into_owned();
        let rebuild = "build it again with `wasmcast build`";
        match sections::split(&file) {
            Err(Malformed::NoManifest) => {}
            Err(Malformed::NotAComponent) => return Err(self.component_error("is not a Wasm component", rebuild)),
            Err(Malformed::CutShort) => return Err(self.component_error("is cut short", rebuild)),
            _ => return Err(self.component_error("is a package file already", "name the bare component")),
        }
        sections::append(&mut file, MANIFEST_SECTION, self.place.text().unwrap_or_default().as_bytes());
        Ok(file)
    }
}

pub(crate) fn attach_signature(file: &mut Vec<u8>, armoured: &str) {
    // On Windows, `ssh-keygen` may end its lines otherwise.
    sections::append(file, SIGNATURE_SECTION, armoured.replace('\r', "").as_bytes());
}
