//! The released files themselves are unchanged.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::Release;
use super::facts::Facts;
use crate::support::in_project;

fn checksum(file: &Path) -> String {
    Sha256::digest(std::fs::read(file).unwrap()).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn no_released_file_is_changed_added_or_removed() {
    for release in Release::all() {
        let list = release.read(&format!("../{}.sha256", release.version));
        let listed: Facts = list.lines().map(String::from).collect();
        let line = |name: &String| format!("{}  {name}", checksum(&release.path(name)));
        let found: Facts = release.files().iter().map(line).collect();
        let differences: Vec<_> = listed.symmetric_difference(&found).collect();
        assert!(differences.is_empty(), "the files of {} must stay as they are: {differences:#?}", release.version);
    }
}

#[test]
fn the_frozen_probe_is_never_rebuilt() {
    let built_for_the_first_wit = "800eae938fa9cae8fef0ff56c7ce19a97ca8f5ea4efb31b11ade4d3f3a13b9cd";
    assert_eq!(checksum(&in_project("tests/frozen/probe-1.0.0.wasm")), built_for_the_first_wit);
}
