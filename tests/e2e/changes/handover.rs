//! Deployments under `--watch` that move a gate from one package to another.

use std::fs;
use std::io::Write;

use serde_json::json;

use crate::support::server::{Client, Process, eventually, serve};
use crate::support::{Folder, probe_component, rows};

fn manifest(name: &str, action: &str) -> String {
    format!(
        "name = '{name}'\nversion = '1.0.0'\ncomponent = 'probe.wasm'\nuses-permissions = ['READ']\n\
         [[receiver]]\nname = 'Probe'\nexported = true\nfilter = [{{ actions = ['probe.{action}'] }}]\n"
    )
}

fn policy(holders: &[&str]) -> String {
    let grants: String = holders.iter().map(|name| format!("packages.{name}.grant = ['READ']\n")).collect();
    format!("permission = [{{ name = 'READ', level = 'dangerous' }}]\n{grants}")
}

/// A host whose package `a` is the gate. Its package `b` listens for something else.
struct Shop {
    client: Client,
    server: Process,
    folder: Folder,
}

impl Shop {
    fn open() -> Self {
        let folder = Folder::new();
        folder.write("manifests/probe.wasm", probe_component()).write("policy.toml", policy(&["a", "b"]));
        folder.write("manifests/a.toml", manifest("a", "VETO")).write("manifests/b.toml", manifest("b", "ECHO"));
        let server = serve(&folder, "--watch --policy policy.toml");
        Self { client: Client::connect(&folder), server, folder }
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.folder.path(name)).unwrap();
    }

    /// Sends fail-closed broadcasts, none of which may pass, until one has been delivered to the package.
    fn await_veto_by(&mut self, package: &str) {
        let expected = format!("{package}/Probe delivered");
        eventually(|| self.send_gated().contains(&expected).then_some(()));
        assert_eq!(self.client.call("dump", json!({}))["unloaded"], json!([]));
    }

    /// Likewise, until the log has this text.
    fn await_log(&mut self, text: &str) {
        eventually(|| {
            let is_logged = self.server.log().contains(text);
            self.send_gated();
            is_logged.then_some(())
        });
    }

    fn send_gated(&mut self) -> Vec<String> {
        let send = json!({ "action": "probe.VETO", "fail-closed": true, "require": ["READ"] });
        let report = self.client.call("send", send);
        assert_eq!(report["result"]["aborted"], true, "{report}\n{}", self.server.log());
        rows(&report["deliveries"], &["receiver", "state"])
    }

    fn await_packages(&mut self, names: &[&str]) {
        eventually(|| (rows(&self.client.call("packages", json!({})), &["name"]) == names).then_some(()));
    }
}

#[test]
fn an_update_that_gives_up_the_gate_waits_for_a_manifest_that_cannot_be_read() {
    let mut shop = Shop::open();
    shop.folder.write("manifests/b.toml", "name = 'b").write("manifests/a.toml", manifest("a", "OK"));
    shop.await_log("stops listening for an action");
    shop.await_veto_by("a");
    shop.folder.write("manifests/b.toml", manifest("b", "VETO"));
    shop.await_log("reloaded a");
    shop.await_veto_by("b");
}

#[test]
fn two_packages_can_swap_their_actions() {
    let mut shop = Shop::open();
    shop.folder.write("manifests/a.toml", manifest("a", "ECHO")).write("manifests/b.toml", manifest("b", "VETO"));
    shop.await_log("reloaded a");
    shop.await_veto_by("b");
}

#[test]
fn a_refused_update_that_takes_over_the_gate_aborts_until_it_is_mended() {
    let departures: [(fn(&Shop), _); 2] = [
        (|shop| shop.remove("manifests/a.toml"), "removed a"),
        (|shop| _ = shop.folder.write("manifests/a.toml", manifest("a", "OK")), "reloaded a"),
    ];
    for (depart, logged) in departures {
        let mut shop = Shop::open();
        shop.folder.write("manifests/b.toml", manifest("b", "VETO").replace("probe.wasm", "missing.wasm"));
        depart(&shop);
        shop.await_log(logged);
        shop.folder.write("manifests/missing.wasm", probe_component());
        shop.await_veto_by("b");
    }
}

#[test]
fn a_renamed_gate_stays_until_the_policy_with_its_new_grant_can_be_read() {
    let mut shop = Shop::open();
    shop.folder.write("policy.toml", "permission = [").write("manifests/c.toml", manifest("c", "VETO"));
    shop.remove("manifests/a.toml");
    shop.await_log("policy.toml has not loaded");
    shop.await_veto_by("a");
    shop.folder.write("policy.toml", policy(&["c"]));
    shop.await_log("removed a");
    shop.await_veto_by("c");
}

#[test]
fn a_policy_that_moves_the_grant_to_a_broken_successor_aborts_until_that_is_mended() {
    let mut shop = Shop::open();
    shop.folder.write("manifests/c.toml", "name = 'c");
    shop.remove("manifests/a.toml");
    shop.folder.write("policy.toml", policy(&["c"]));
    shop.await_log("reloaded the policy");
    shop.folder.write("manifests/c.toml", manifest("c", "VETO"));
    shop.await_veto_by("c");
}

#[test]
fn an_upload_that_died_under_a_temporary_name_keeps_the_gate() {
    let mut shop = Shop::open();
    shop.remove("manifests/a.toml");
    shop.folder.write("manifests/.a.pkg.wasm.Xy12", &probe_component()[..9000]);
    shop.await_log(".a.pkg.wasm.Xy12 has not loaded");
    shop.await_veto_by("a");
    shop.remove("manifests/.a.pkg.wasm.Xy12");
    shop.await_packages(&["b"]);
}

#[test]
fn an_open_editor_an_old_leftover_and_a_renamed_file_hold_up_no_removal() {
    let mut shop = Shop::open();
    let mut swap = fs::File::create(shop.folder.path("manifests/.b.toml.swp")).unwrap();
    swap.write_all(b"text").unwrap();
    let mut leftover = fs::File::create(shop.folder.path("manifests/old.pkg.wasm.part")).unwrap();
    leftover.write_all(&probe_component()[..9000]).unwrap();
    leftover.set_modified(std::time::UNIX_EPOCH).unwrap();
    shop.folder.write("manifests/probe.wasm.bak", probe_component());
    fs::rename(shop.folder.path("manifests/a.toml"), shop.folder.path("manifests/a.toml.disabled")).unwrap();
    shop.await_packages(&["b"]);
}

#[test]
fn a_file_that_was_refused_before_an_uninstall_does_not_undo_it() {
    let mut shop = Shop::open();
    shop.folder.write("policy.toml", policy(&["a", "b"]) + "packages.b.limits.component-size = '1MiB'\n");
    shop.await_log("reloaded the policy");
    let mut large = probe_component();
    large.extend([0, 0x82, 0x80, 0x40, 1, b'x']);
    large.resize(large.len() + (1 << 20), 0);
    shop.folder.write("manifests/large.wasm", large);
    shop.folder.write("manifests/b.toml", manifest("b", "ECHO").replace("probe.wasm", "large.wasm"));
    shop.await_log("component-size");
    shop.client.call("uninstall", json!({ "package": "b" }));
    shop.folder.write("policy.toml", policy(&["a"])).write("manifests/z.toml", manifest("z", "OK"));
    shop.await_log("reloaded z");
    shop.await_packages(&["a", "z"]);
}
