//! Released components, manifests, policies, scenarios and state folders open whole.

use serde_json::Value;

use super::Release;
use crate::support::assert_has;

#[test]
fn released_components_veto_the_spam() {
    for release in Release::all() {
        let spam = "send --ordered -a org.example.MAIL_RECEIVED --es subject 'You won a free prize' --json";
        let report = release.copy().run(&format!("{spam} --policy example-receivers/policy.toml")).exits(0).json();
        assert_eq!(report["result"]["aborted"], true);
        assert_eq!(report["result"]["data"], "spam");
    }
}

#[test]
fn released_scenarios_pass() {
    for release in Release::all() {
        let folder = release.copy();
        let scenarios = release.files().into_iter().filter(|name| name.contains("/scenarios/"));
        let written: usize = scenarios.map(|name| release.read(&name).matches("[[test]]").count()).sum();
        let summary = folder.run("test example-receivers/scenarios tests/scenarios --json").exits(0).json();
        assert_eq!(summary["passed"], written);
    }
}

#[test]
fn each_package_and_user_finds_its_files_in_a_released_state_folder() {
    for release in Release::all() {
        let folder = release.copy();
        folder.write("users.toml", "users = [10]");
        for line in release.read("records/state.jsonl").lines() {
            let file: Value = serde_json::from_str(line).unwrap();
            // The probe takes the owner's name, and reads the file as a guest does.
            let manifest = release.read("tests/packages/probe.toml");
            let manifest = manifest.replace("name = \"probe\"", &format!("name = {}", file["package"]));
            folder.write("tests/packages/reader.toml", manifest);
            let host = "--manifests tests/packages/reader.toml --policy users.toml --state state";
            let read = format!("-a probe.FILE --es op read --es path {}", file["path"].as_str().unwrap());
            let run = folder.run(&format!("send --json --ordered {host} {read} --user {}", file["user"]));
            assert_eq!(run.exits(0).json()["result"]["data"], file["text"], "{line}");
        }
    }
}

#[test]
fn a_released_component_goes_on_writing_to_its_released_data() {
    for release in Release::all() {
        let size = release.read("state/data/org.example.archiver/0/archive.tsv").len() + "More\t\n".len();
        let send = "send --state state -p org.example.archiver -a org.example.MAIL_RECEIVED --es subject More";
        assert_has(&release.copy().run(send).exits(0).out, &[&format!("now has {size} bytes")]);
    }
}
