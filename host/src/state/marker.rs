//! `state.toml`, which gives the state folder's format.

use std::io::{self, Write};
use std::path::Path;

use cap_std::fs::Dir;
use serde::Deserialize;

use crate::text::{LoadError, Place, Source, read_text};

pub(super) const FILE: &str = "state.toml";
pub(super) const NEW_FILE: &str = "state.toml.new";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    /// The folder holds the guests' data.
    Data = 1,
    /// The folder also holds settings. The first release refuses this format, since it would ignore revocations.
    Remembering = 2,
}

#[derive(Deserialize)]
struct Marker {
    format: u32,
}

/// Returns `None` for a folder that has no format yet.
pub(super) fn read(folder: &Path) -> Result<Option<Format>, LoadError> {
    let file = folder.join(FILE);
    // A power cut can leave an empty file in place of one that was not synced.
    if !file.metadata().is_ok_and(|file| file.len() > 0) {
        return Ok(None);
    }
    let source = Source::new(&file, read_text(&file, 1 << 16)?);
    let (problem, help) = match source.parse::<Marker>()?.format {
        1 => return Ok(Some(Format::Data)),
        2 if cfg!(feature = "store") => return Ok(Some(Format::Remembering)),
        2 => (
            "this state folder holds persistent settings, but wasmcast was built without the `store` feature".into(),
            "build it with the cargo feature `store`",
        ),
        other => (
            format!("this state folder has format {other}, and this wasmcast reads formats 1 and 2"),
            "use a newer wasmcast, or another folder",
        ),
    };
    Err(Place::root(source).at("format").error(problem, help))
}

pub(super) fn write(root: &Dir, path: &Path, format: Format) -> io::Result<()> {
    let mut file = root.create(NEW_FILE)?;
    writeln!(file, "format = {}", format as u32)?;
    file.sync_all()?;
    root.rename(NEW_FILE, root, FILE)?;
    // Some systems cannot sync a folder.
    std::fs::File::open(path).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}
