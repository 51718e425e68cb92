//! The released sources compile against today's crates, and do what they did.

use std::process::Command;

#[rustfmt::skip]
#[path = "../../api/guest.rs"]
mod guest_api;
#[rustfmt::skip]
#[path = "../../api/host.rs"]
mod host_api;

// These bring their own unit tests.
#[rustfmt::skip]
#[path = "../../example-receivers/archiver/src/lib.rs"]
mod archiver;
#[rustfmt::skip]
#[path = "../../example-receivers/greeter/src/lib.rs"]
mod greeter;
#[rustfmt::skip]
#[path = "../../example-receivers/notifier/src/lib.rs"]
mod notifier;
#[rustfmt::skip]
#[path = "../../example-receivers/spam-filter/src/lib.rs"]
mod spam_filter;
#[rustfmt::skip]
#[path = "../../example-receivers/tagger/src/lib.rs"]
mod tagger;

#[track_caller]
fn assert_prints(program: &str, parts: &[&str]) {
    let output = Command::new(program)
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .env("WASMCAST_CACHE", concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed = String::from_utf8(output.stdout).unwrap();
    for part in parts {
        assert!(printed.contains(part), "no `{part}` in:\n{printed}");
    }
}

#[test]
fn embed_vetoes_the_spam_and_keeps_the_lunch() {
    assert_prints(
        env!("CARGO_BIN_EXE_released-0-1-0-embed"),
        &["vetoed: You won a free prize", r#"kept: Lunch on Friday, tagged ["social", "calendar"]"#, "badge: 1"],
    );
}

#[test]
fn custom_import_serves_the_greeter_until_the_revocation() {
    assert_prints(
        env!("CARGO_BIN_EXE_released-0-1-0-custom-import"),
        &["in user 0 looks up billing@example.org", "Mail from Accounts", "after the revocation: failed"],
    );
}
