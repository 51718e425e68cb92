//! One folder of `tests/released`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::support::{Folder, in_project};

/// Statements about an interface, one a line. Today's must include a release's, so that it can only grow.
pub type Facts = BTreeSet<String>;

pub struct Release {
    pub version: String,
    root: PathBuf,
}

impl Release {
    pub fn all() -> Vec<Self> {
        let mut releases = Vec::new();
        for entry in in_project("tests/released").read_dir().unwrap() {
            let entry = entry.unwrap();
            if entry.path().is_dir() {
                releases.push(Self { version: entry.file_name().into_string().unwrap(), root: entry.path() });
            }
        }
        assert!(!releases.is_empty());
        releases
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{}/{name}: {cause}", self.version))
    }

    /// The frozen files, which are all but those of the crate that compiles them.
    pub fn files(&self) -> Vec<String> {
        let mut files = Vec::new();
        list_files(&self.root, "", &mut files);
        files
    }

    /// A host may lock, change or migrate what it opens, so it gets a copy.
    pub fn copy(&self) -> Folder {
        let folder = Folder::new();
        for name in self.files() {
            folder.write(&name, std::fs::read(self.path(&name)).unwrap());
        }
        folder
    }

    /// Today's facts are left in the build folder, to compare by hand and to become the next release's record.
    #[track_caller]
    pub fn assert_record_holds(&self, name: &str, today: &Facts) {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("records").join(&self.version);
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join(name), today.iter().map(|fact| format!("{fact}\n")).collect::<String>()).unwrap();
        let recorded = self.read(&format!("records/{name}")).lines().map(String::from).collect();
        self.assert_nothing_lost(&recorded, today);
    }

    #[track_caller]
    pub fn assert_nothing_lost(&self, released: &Facts, today: &Facts) {
        assert!(!released.is_empty());
        let lost: Vec<_> = released.iter().filter(|fact| !still_holds(fact, today)).map(String::as_str).collect();
        assert!(lost.is_empty(), "this was true of {}, and is no longer:\n{}", self.version, lost.join("\n"));
    }
}

/// A key that was null may gain a value.
fn still_holds(fact: &str, today: &Facts) -> bool {
    match fact.strip_suffix(" is null") {
        Some(key) => today.iter().any(|other| other.starts_with(&format!("{key} is "))),
        None => today.contains(fact),
    }
}

fn list_files(folder: &Path, prefix: &str, files: &mut Vec<String>) {
    for entry in folder.read_dir().unwrap() {
        let entry = entry.unwrap();
        let name = format!("{prefix}{}", entry.file_name().display());
        if !entry.path().is_dir() {
            files.push(name);
        } else if name != "guard" {
            list_files(&entry.path(), &format!("{name}/"), files);
        }
    }
}

#[test]
fn additions_pass_and_losses_do_not() {
    let today = Facts::from([".a is string".into(), ".added is integer".into()]);
    assert!(still_holds(".a is string", &today));
    assert!(still_holds(".a is null", &today));
    assert!(!still_holds(".a is integer", &today));
    assert!(!still_holds(".add is null", &today));
}
