//! The main job on machines that are short of something.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use crate::support::{Folder, Run, assert_has, command, in_project, minimal_component, states};

const SPAM: &str = "send --ordered -a org.example.MAIL_RECEIVED --es subject 'You won a free prize' \
                    --manifests manifests/spam-filter.toml";

fn with_cache(folder: &Folder, name: &str) -> Command {
    let mut command = command(&in_project(""), SPAM);
    command.env("WASMCAST_CACHE", folder.path(name));
    command
}

/// Returns whether it had to compile.
fn vetoes(command: &mut Command) -> bool {
    let run = Run::of(command).exits(0);
    assert_has(&run.out, &["result: aborted"]);
    run.err.contains("compiling org.example.spam-filter")
}

#[cfg(target_os = "linux")]
#[test]
fn with_little_address_space() {
    let lunch = command(&in_project(""), "send --ordered -a org.example.MAIL_RECEIVED --es subject Lunch");
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -v 4000000 && exec \"$@\"", "sh"]).arg(lunch.get_program()).args(lunch.get_args());
    let run = Run::of(limited.current_dir(in_project("")).env("WASMCAST_CACHE", crate::support::CACHE));
    assert_has(&run.exits(0).out, &["5 delivered"]);
}

#[test]
fn a_damaged_cache_entry_is_compiled_again() {
    let folder = Folder::new();
    assert!(vetoes(&mut with_cache(&folder, "cache")));
    assert!(!vetoes(&mut with_cache(&folder, "cache")));
    let entry = folder.path("cache").read_dir().unwrap().next().unwrap().unwrap().path();
    let mut bytes = std::fs::read(&entry).unwrap();
    bytes[20_000] ^= 1;
    for damaged in [&bytes[..], &bytes[..10]] {
        std::fs::write(&entry, damaged).unwrap();
        assert!(vetoes(&mut with_cache(&folder, "cache")));
    }
}

#[test]
fn a_cache_that_cannot_be_written_costs_only_time() {
    let folder = Folder::new();
    folder.write("file", "").write("read-only/other", "");
    std::fs::set_permissions(folder.path("read-only"), PermissionsExt::from_mode(0o500)).unwrap();
    // Root can write to the first, and nobody to the second.
    for cache in ["read-only", "file/cache"] {
        assert!(vetoes(&mut with_cache(&folder, cache)));
    }
    std::fs::set_permissions(folder.path("read-only"), PermissionsExt::from_mode(0o700)).unwrap();
}

#[test]
fn two_hosts_share_one_cache() {
    let folder = Folder::new();
    let start = |_| with_cache(&folder, "cache").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    [0, 1].map(start).iter_mut().for_each(|host| assert!(host.wait().unwrap().success()));
    assert!(!vetoes(&mut with_cache(&folder, "cache")));
    assert_eq!(folder.path("cache").read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn code_that_waits_in_the_cache_runs_or_says_why_not() {
    let folder = Folder::new();
    let component = |number: u32| minimal_component(&format!("(global i32 (i32.const {number}))"), "");
    for number in 10..30 {
        let receiver = format!("receiver = [{{ name = 'R', filter = [{{ actions = ['A{number}'] }}] }}]");
        folder
            .write(&format!("m/{number}.toml"), format!("name = 'p{number}'\ncomponent = '{number}.wasm'\n{receiver}"));
        folder.write(&format!("m/{number}.wasm"), component(number));
    }
    let start = || wasmcast::Host::builder().cache_dir(folder.path("cache")).manifests(folder.path("m")).build();
    drop(start().await.unwrap());
    let host = start().await.unwrap();
    let send = async |action: &str| host.send(wasmcast::Intent::new(action)).await.unwrap();

    folder.write("m/29.wasm", "gone").write("m/27.wasm", component(99));
    assert_eq!(states(&send("A29").await), ["p29/R delivered"]);
    folder.path("cache").read_dir().unwrap().for_each(|entry| std::fs::remove_file(entry.unwrap().path()).unwrap());
    assert_eq!(states(&send("A28").await), ["p28/R delivered"]);
    assert_has(send("A27").await.deliveries()[0].message().unwrap(), &["has changed since it was installed"]);
}
