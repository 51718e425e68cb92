//! The state folder: `state.toml` with its format, and `data/PACKAGE/USER/`, which a guest sees as `/data`.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::Mutex;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::Folder;
use crate::text::{LoadError, Place, Source, hex, read_text};

const FORMAT: u32 = 1;

#[derive(Deserialize)]
struct Marker {
    format: u32,
}

pub(crate) struct StateDir {
    path: PathBuf,
    root: Dir,
    /// All processes of one package and user share one quota.
    open: Mutex<HashMap<(String, u32), Weak<Folder>>>,
    _temporary: Option<TempDir>,
}

impl StateDir {
    /// Without a path, a temporary folder that goes when this does.
    pub(crate) fn open(path: Option<&Path>) -> Result<Arc<Self>, LoadError> {
        let unusable = |path: &Path, cause: io::Error| {
            LoadError::in_file(path, format!("cannot be used as the state folder: {cause}"))
                .with_help("choose a folder that you can write to")
        };
        let mut temporary = None;
        let path = match path {
            Some(path) => path,
            None => {
                temporary.insert(private_temp_dir().map_err(|cause| unusable(&std::env::temp_dir(), cause))?).path()
            }
        };
        let marker = path.join("state.toml");
        if marker.exists() {
            check_format(&marker)?;
        }
        let prepare = || {
            std::fs::create_dir_all(path)?;
            if !marker.exists() {
                let mut file = tempfile::NamedTempFile::new_in(path)?;
                writeln!(file, "format = {FORMAT}")?;
                file.persist(&marker)?;
            }
            Ok((path.canonicalize()?, Dir::open_ambient_dir(path, ambient_authority())?))
        };
        let (path, root) = prepare().map_err(|cause| unusable(path, cause))?;
        Ok(Arc::new(Self { path, root, open: Mutex::default(), _temporary: temporary }))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn data(&self, package: &str, user: u32) -> io::Result<Arc<Folder>> {
        let mut open = self.open.lock();
        let key = (package.to_owned(), user);
        if let Some(folder) = open.get(&key).and_then(Weak::upgrade) {
            return Ok(folder);
        }
        let path = package_folder(package).join(user.to_string());
        self.root.create_dir_all(&path)?;
        let folder = Arc::new(Folder::private(self.root.open_dir(path)?));
        if open.len() == open.capacity() {
            open.retain(|_, folder| folder.strong_count() > 0);
        }
        open.insert(key, Arc::downgrade(&folder));
        Ok(folder)
    }

    /// Moves a package's data out of its reach at once. Dropping the result deletes it, which can be slow.
    pub(crate) fn discard(&self, package: &str) -> io::Result<Option<TempDir>> {
        let mut open = self.open.lock();
        open.retain(|(owner, _), _| owner != package);
        let folder = self.path.join(package_folder(package));
        if !folder.exists() {
            return Ok(None);
        }
        let trash = TempDir::with_prefix_in(".trash-", &self.path)?;
        std::fs::rename(folder, trash.path().join("data"))?;
        Ok(Some(trash))
    }
}

fn private_temp_dir() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("wasmcast-").tempdir()
}

fn check_format(marker: &Path) -> Result<(), LoadError> {
    let source = Source::new(marker, read_text(marker, 1 << 16)?);
    match source.parse::<Marker>()?.format {
        FORMAT => Ok(()),
        other => Err(Place::root(source).at("format").error(
            format!("this state folder has format {other}, and this wasmcast reads format {FORMAT}"),
            "use a newer wasmcast, or another folder",
        )),
    }
}

/// Names that a file system might confuse, by case or otherwise, get a hash.
fn package_folder(package: &str) -> PathBuf {
    let plain = |c: &char| c.is_ascii_lowercase() || c.is_ascii_digit() || matches!(c, '.' | '_' | '-');
    let kept: String = package.trim_matches('.').to_ascii_lowercase().chars().filter(plain).take(100).collect();
    let name = if kept == package { kept } else { format!("{kept}+{}", hex(&Sha256::digest(package)[..16])) };
    Path::new("data").join(name)
}

#[test]
fn package_folders_never_collide_or_climb() {
    assert_eq!(package_folder("org.example.a-b"), Path::new("data/org.example.a-b"));
    assert_eq!(package_folder(".."), Path::new("data/+5ec1f7e700f37c3d0b2981d04855fc34"));
    assert_ne!(package_folder("Mail").to_string_lossy().to_lowercase(), package_folder("mail").to_string_lossy());
}
