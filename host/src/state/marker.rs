//! `state.toml`, which gives the state folder's format.

use std::io::{self, Write};
use std::path::Path;

use cap_std::fs::{Dir, OpenOptions};
use serde::Deserialize;

use super::layout::{MARKER, NEW_MARKER, sync_names};
use super::state_dir::is_full;
use crate::text::{LoadError, Place, Source, read_text};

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
    let file = folder.join(MARKER);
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
    let text = format!("format = {}\n", format as u32);
    let replace = || {
        let mut file = root.create(NEW_MARKER)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        root.rename(NEW_MARKER, root, MARKER)
    };
    match replace().inspect_err(|_| drop(root.remove_file(NEW_MARKER))) {
        // Only one byte differs, and overwriting it takes no room.
        Err(cause) if is_full(&cause) && root.metadata(MARKER).is_ok_and(|old| old.len() == text.len() as u64) => {
            let mut file = root.open_with(MARKER, OpenOptions::new().write(true))?;
            return file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
        }
        replaced => replaced?,
    }
    sync_names(path);
    Ok(())
}
