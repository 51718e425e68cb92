//! The files that a package is built from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::output;
use super::sdk::Language;
use crate::Manifest;

/// The search of a package's folder stops after this many entries.
const MOST_ENTRIES: usize = 20_000;
const EXTENSIONS: [&str; 11] = ["rs", "py", "js", "mjs", "cjs", "ts", "mts", "json", "txt", "c", "h"];
const PROJECT_FILES: [&str; 2] = ["Cargo.toml", "pyproject.toml"];
const OTHER_FOLDERS: [&str; 6] = ["target", "node_modules", "__pycache__", "sdk", "scenarios", "tests"];
/// Times that are this close count as equal, since a checkout or a copy writes sources and components in any order.
const SAME_MOMENT: Duration = Duration::from_millis(100);

/// When each file was last changed.
pub(crate) type Times = BTreeMap<PathBuf, SystemTime>;

/// The files under `dir` that `is_wanted` accepts, except in hidden folders and the folders of build tools.
pub(crate) fn find(dir: &Path, is_wanted: impl Fn(&Path) -> bool) -> Times {
    let mut found = Times::new();
    let mut folders = vec![dir.to_owned()];
    let mut budget = MOST_ENTRIES;
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir().into_iter().flatten().flatten().take(budget) {
            budget -= 1;
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            if name.starts_with('.') {
                continue;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                let is_other = OTHER_FOLDERS.contains(&name.as_str()) || path.join("pyvenv.cfg").exists();
                folders.extend((!is_other).then_some(path));
            } else if is_wanted(path.strip_prefix(dir).unwrap_or(&path)) {
                found.extend(modified(&path).map(|time| (path, time)));
            }
        }
    }
    found
}

fn modified(file: &Path) -> Option<SystemTime> {
    file.metadata().and_then(|facts| facts.modified()).ok()
}

/// `file` is relative to the package. JSON and text files at the top level are usually payloads or reports, not
/// sources.
pub(crate) fn is_source(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let extension = file.extension().unwrap_or_default().to_string_lossy();
    let is_test = name.starts_with("test_") || name.contains(".test.");
    let is_loose_data = matches!(&*extension, "json" | "txt")
        && file.components().count() == 1
        && !matches!(&*name, "package.json" | "requirements.txt");
    file.starts_with("data")
        || PROJECT_FILES.contains(&&*name)
        || EXTENSIONS.contains(&&*extension) && !is_test && !is_loose_data
}

/// Warns if this is the manifest of a package whose source has changed since it was built.
pub(crate) fn warn_if_stale(manifest: &Path) {
    if let Some((component, source)) = staleness(manifest) {
        let (component, source) = (component.display(), source.display());
        output::note(format!("warning: {component} is older than {source}; run `wasmcast build`"));
    }
}

fn staleness(manifest: &Path) -> Option<(PathBuf, PathBuf)> {
    let dir = manifest.parent().filter(|_| manifest.ends_with("manifest.toml"))?;
    let dir = if dir.as_os_str().is_empty() { Path::new(".") } else { dir };
    Language::of(dir)?;
    let component = Manifest::load(manifest).ok()?.component_path()?;
    let (source, changed) = find(dir, is_source).into_iter().max_by_key(|(_, time)| *time)?;
    (changed.duration_since(modified(&component)?).ok()? > SAME_MOMENT).then_some((component, source))
}
