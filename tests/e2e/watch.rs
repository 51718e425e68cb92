//! `wasmcast serve --watch`.

use serde_json::json;

use crate::server::{Client, eventually, serve};
use crate::support::{Folder, minimal_component, probe_component, probe_toml, rows};

fn greeting(client: &mut Client) -> String {
    let ask = json!({ "action": "probe.CONFIG", "ordered": true, "extras": { "key": "greeting" } });
    client.call("send", ask)["result"]["data"].as_str().unwrap_or_default().into()
}

#[test]
fn a_reload_keeps_the_deliveries_that_wait() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "--watch");
    let [mut sleeper, mut waiter, mut observer] = [(); 3].map(|()| Client::connect(&folder));
    greeting(&mut observer);
    sleeper.request("send", json!({ "action": "probe.SLEEP" }));
    eventually(|| (observer.call("dump", json!({}))["processes"][0]["busy"] == true).then_some(()));
    waiter.request("send", json!({ "action": "probe.CONFIG", "ordered": true, "extras": { "key": "greeting" } }));
    eventually(|| (observer.call("dump", json!({}))["processes"][0]["queued"]["background"] == 1).then_some(()));

    folder.write("manifests/probe.toml", probe_toml("probe").replace("hello", "new"));
    assert_eq!(waiter.response()["result"]["result"]["data"], "Some(\"new\")");
    assert_eq!(rows(&sleeper.response()["result"]["deliveries"], &["reason"]), ["killed"]);
}

#[test]
fn a_broken_file_leaves_the_old_version_running() {
    let folder = Folder::with_probe();
    let server = serve(folder.write("policy.toml", "# nothing yet"), "--watch --policy policy.toml");
    let mut client = Client::connect(&folder);
    let damage = [
        ("manifests/probe.wasm", probe_component()[..9000].to_vec(), "is cut short"),
        ("manifests/probe.toml", b"nam = 'probe'".to_vec(), "unknown key `nam`"),
        ("policy.toml", b"limits.memory = 'lots'".to_vec(), "is not a size"),
    ];
    for (file, bytes, cause) in damage {
        folder.write(file, bytes);
        server.await_log(cause);
        assert_eq!(greeting(&mut client), "Some(\"hello\")");
    }
    folder.write("policy.toml", "packages.probe.config.greeting = 'by policy'");
    eventually(|| (greeting(&mut client) == "Some(\"by policy\")").then_some(()));
    folder.write("manifests/probe.wasm", minimal_component("", "")).write("manifests/probe.toml", probe_toml("probe"));
    eventually(|| greeting(&mut client).is_empty().then_some(()));
}

#[test]
fn packages_come_and_go_with_their_manifests() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "--watch");
    let mut client = Client::connect(&folder);
    folder
        .write("manifests/more/manifest.toml", probe_toml("more"))
        .write("manifests/more/probe.wasm", probe_component());
    std::fs::remove_file(folder.path("manifests/probe.toml")).unwrap();
    eventually(|| (rows(&client.call("dump", json!({}))["packages"], &["name"]) == ["more"]).then_some(()));
}
