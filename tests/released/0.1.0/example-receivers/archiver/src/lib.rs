//! Appends each subject and its tags to a file in the package's private folder.

use std::fs::OpenOptions;
use std::io::{self, Write};

use wasmcast_guest::{Delivery, Receiver, log};

const ARCHIVE: &str = "/data/archive.tsv";

#[derive(Default)]
struct Archiver;

impl Receiver for Archiver {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        let subject = delivery.intent().text("subject").unwrap_or_default();
        let tags = delivery.result().extras.texts("tags").unwrap_or_default().join(",");
        match append(&row(subject, &tags)) {
            Ok(size) => log::info!("{ARCHIVE} now has {size} bytes"),
            Err(error) => log::error!("could not write {ARCHIVE}: {error}"),
        }
    }
}

fn row(subject: &str, tags: &str) -> String {
    let cell = |text: &str| text.replace(['\t', '\r', '\n'], " ");
    format!("{}\t{}\n", cell(subject), cell(tags))
}

fn append(row: &str) -> io::Result<u64> {
    let mut archive = OpenOptions::new().create(true).append(true).open(ARCHIVE)?;
    archive.write_all(row.as_bytes())?;
    Ok(archive.metadata()?.len())
}

wasmcast_guest::export!("Inbox" => Archiver);

#[test]
fn a_subject_cannot_forge_a_row() {
    assert_eq!(row("a\tb\nc", "x"), "a b c\tx\n");
}
