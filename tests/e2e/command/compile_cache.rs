//! Filling the compile cache ahead of time, sharing it between users, and refusing one that another user could change.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown, lchown, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use wasmcast::{Host, Intent};

use crate::support::{Folder, Run, assert_has, command, minimal_component, states};

const NOBODY: u32 = 65534;

fn add_package(folder: &Folder, number: u32) {
    let receiver = format!("receiver = [{{ name = 'R', filter = [{{ actions = ['A{number}'] }}] }}]");
    let manifest = format!("name = 'p{number}'\ncomponent = '{number}.wasm'\n{receiver}");
    folder.write(&format!("manifests/{number}.toml"), manifest);
    let component = minimal_component(&format!("(global i32 (i32.const {number}))"), "");
    folder.write(&format!("manifests/{number}.wasm"), component);
}

/// Creates a folder that every user can enter, with the package `p1`.
fn project() -> Folder {
    let folder = Folder::new();
    add_package(&folder, 1);
    set_mode(&folder.path(""), 0o755);
    folder
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o7777
}

fn entries(folder: &Folder, cache: &str) -> Vec<PathBuf> {
    folder.path(cache).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn run(folder: &Folder, cache: &str, line: &str) -> Run {
    Run::of(command(&folder.path(""), line).env("WASMCAST_CACHE", cache))
}

/// Sends a broadcast to `p1`, and returns the log. The log is empty if the code came from the cache.
fn log_of_send(folder: &Folder, cache: &str) -> String {
    let run = run(folder, cache, "send -a A1").exits(0);
    assert_has(&run.out, &["1 delivered"]);
    run.err
}

#[track_caller]
fn assert_refused(folder: &Folder, cache: &str, cause: &str) {
    assert_has(&log_of_send(folder, cache), &["the compile cache at", "cannot be used for p1", cause, "compiling p1"]);
}

/// Starts a long-running host that must not compile, and sends it a broadcast for the package with this number.
async fn assert_served_from_cache(folder: &Folder, number: u32) {
    let builder = Host::builder().cache_dir(folder.path("cache")).manifests(folder.path("manifests"));
    let host = builder.on_compile(|package| panic!("{package} was compiled")).build().await.unwrap();
    let report = host.send(Intent::new(format!("A{number}"))).await.unwrap();
    assert_eq!(states(&report), [format!("p{number}/R delivered")]);
}

#[tokio::test]
async fn a_precompiled_large_component_serves_a_long_running_host() {
    // A custom section of 4 MiB. Without `--precompile`, the command would use the quick engine for this component.
    let padding = [&[0, 0x80, 0x80, 0x80, 0x02, 1, b'x'][..], &vec![0; (4 << 20) - 2]].concat();
    for line in ["check --precompile", "check --precompile=native"] {
        let folder = project();
        folder.write("manifests/1.wasm", [minimal_component("", ""), padding.clone()].concat());
        run(&folder, "cache", line).exits(0);
        assert_served_from_cache(&folder, 1).await;
        assert_eq!(entries(&folder, "cache").len(), 1);
    }
}

#[tokio::test]
async fn portable_code_is_loaded_on_first_use_too() {
    let folder = project();
    (10..30).for_each(|number| add_package(&folder, number));
    run(&folder, "cache", "check --precompile").exits(0);
    assert_served_from_cache(&folder, 29).await;
}

// Every x86-64 processor in use has features beyond the baseline.
#[cfg(target_arch = "x86_64")]
#[test]
fn portable_code_does_not_depend_on_the_features_of_this_processor() {
    let folder = project();
    run(&folder, "portable", "check --precompile").exits(0);
    run(&folder, "native", "check --precompile=native").exits(0);
    // An entry lists each feature by name, followed by the tag of a boolean and its value.
    let needs_sse41 = |cache| {
        let entry = fs::read(&entries(&folder, cache)[0]).unwrap();
        let at = entry.windows(9).position(|bytes| bytes == b"has_sse41").unwrap();
        entry[at + 10]
    };
    assert_eq!(["portable", "native"].map(needs_sse41), [0, 1]);
}

#[test]
fn precompiling_fails_if_the_cache_is_not_filled() {
    let folder = project();
    folder.write("file", "").write("open/other", "");
    set_mode(&folder.path("open"), 0o777);
    for (cache, cause) in [("", "no compile cache"), ("file/cache", "cannot be used"), ("open", "world-writable")] {
        assert_has(&run(&folder, cache, "check --precompile").exits(2).err, &[cause]);
    }

    // A file that was used later than every entry, and that takes up the whole cache but no disk space.
    fs::create_dir(folder.path("full")).unwrap();
    set_mode(&folder.path("full"), 0o700);
    let large = fs::File::create(folder.path("full/large.cwasm")).unwrap();
    large.set_len(1 << 30).unwrap();
    large.set_modified(std::time::SystemTime::now() + std::time::Duration::from_secs(86_400)).unwrap();
    assert_has(&run(&folder, "full", "check --precompile").exits(2).err, &["limit of 1 GiB"]);
}

#[test]
fn a_chosen_folder_follows_the_umask_and_the_default_folder_is_private() {
    let folder = project();
    let fill = |umask: &str, variable: &str, value: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("umask {umask} && exec \"$0\" check"), env!("CARGO_BIN_EXE_wasmcast")]);
        shell.current_dir(folder.path("")).env_remove("WASMCAST_CACHE").env_remove("XDG_CACHE_HOME");
        Run::of(shell.env(variable, folder.path(value))).exits(0);
    };
    for (umask, expected) in [("000", 0o755), ("002", 0o755), ("077", 0o700)] {
        fill(umask, "WASMCAST_CACHE", umask);
        assert_eq!([mode(&folder.path(umask)), mode(&entries(&folder, umask)[0])], [expected, 0o644]);
    }
    fill("022", "HOME", "home");
    let default = if cfg!(target_os = "macos") { "home/Library/Caches/wasmcast" } else { "home/.cache/wasmcast" };
    assert_eq!(mode(&folder.path(default)), 0o700);
}

#[test]
fn a_cache_is_refused_if_any_user_can_write_to_it_or_to_a_folder_above_it() {
    let folder = project();
    run(&folder, "above/cache", "check").exits(0);
    symlink("above/cache", folder.path("link")).unwrap();
    symlink("../above/cache", folder.path("above/link")).unwrap();
    symlink("above/link/", folder.path("chain")).unwrap();
    let routes = ["above/cache", "link", "link/", "chain"];

    for (name, bad_mode) in [("above", 0o757), ("above/cache", 0o757), ("above/cache", 0o1757)] {
        set_mode(&folder.path(name), bad_mode);
        routes.iter().for_each(|cache| assert_refused(&folder, cache, "is world-writable"));
        set_mode(&folder.path(name), 0o755);
    }
    // Nobody can replace another user's folder in a sticky folder such as `/tmp`.
    set_mode(&folder.path("above"), 0o1777);
    routes.iter().for_each(|cache| assert_eq!(log_of_send(&folder, cache), ""));
}

#[test]
fn an_entry_that_cannot_be_trusted_is_logged_and_replaced() {
    let folder = project();
    run(&folder, "cache", "check").exits(0);
    let entry = entries(&folder, "cache").remove(0);
    let assert_replaced = |cause| {
        assert_refused(&folder, "cache", cause);
        assert_eq!(log_of_send(&folder, "cache"), "");
    };

    set_mode(&entry, 0o646);
    assert_replaced("is world-writable");
    fs::write(&entry, "short").unwrap();
    assert_replaced("is damaged");
    fs::rename(&entry, folder.path("elsewhere")).unwrap();
    symlink(folder.path("elsewhere"), &entry).unwrap();
    assert_replaced("cannot be read");
    fs::remove_file(&entry).unwrap();
    Run::of(Command::new("mkfifo").arg(&entry)).exits(0);
    assert_replaced("is not a regular file");
}

#[test]
#[ignore = "needs root"]
fn a_cache_that_root_filled_serves_another_user_who_cannot_write_to_it() {
    let folder = project();
    // The other user may not be allowed to enter the build folder.
    let (built, program) = (env!("CARGO_BIN_EXE_wasmcast"), folder.path("wasmcast"));
    Run::of(Command::new("cp").arg(built).arg(&program)).exits(0);
    let as_nobody = |line: &str| {
        let mut command = Command::new(&program);
        command.args(line.split(' ')).current_dir(folder.path("")).env_clear().env("WASMCAST_CACHE", "cache");
        Run::of(command.uid(NOBODY).gid(NOBODY))
    };
    run(&folder, "cache", "check --precompile").exits(0);
    // An image is usually older than the interval at which a host records the use of an entry.
    fs::File::open(&entries(&folder, "cache")[0]).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(as_nobody("send -a A1").exits(0).err, "");

    add_package(&folder, 2);
    assert_has(&as_nobody("send -a A2").exits(0).err, &["p2 will be compiled at every start", "--precompile"]);
    assert_has(&as_nobody("check --precompile").exits(2).err, &["cannot be written: permission denied"]);
    set_mode(&folder.path("cache"), 0o700);
    assert_has(&as_nobody("send -a A1").exits(0).err, &["cannot be used for p1", "chmod -R a+rX"]);
}

#[test]
#[ignore = "needs root"]
fn a_cache_is_refused_if_another_user_or_a_shared_group_controls_any_part_of_it() {
    let folder = project();
    run(&folder, "above/cache", "check").exits(0);
    symlink("above/cache", folder.path("link")).unwrap();
    let entry = entries(&folder, "above/cache").remove(0);

    for path in [folder.path("link"), folder.path("above"), folder.path("above/cache"), entry.clone()] {
        lchown(&path, Some(NOBODY), None).unwrap();
        assert_refused(&folder, "link", "belongs to user 65534");
        lchown(&path, Some(0), None).unwrap();
    }
    for path in [folder.path("above"), folder.path("above/cache"), entry] {
        chown(&path, None, Some(NOBODY)).unwrap();
        set_mode(&path, 0o775);
        assert_refused(&folder, "link", "is writable by a group");
        set_mode(&path, 0o755);
    }
    assert_eq!(log_of_send(&folder, "link"), "");
}

#[test]
fn precompiling_nothing_is_an_error() {
    let folder = Folder::new();
    folder.write("policy.toml", "users = [1]");
    assert_has(&run(&folder, "cache", "check --precompile --policy policy.toml").exits(2).err, &["no such folder"]);
}
