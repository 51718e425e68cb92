//! What `pm` prints for people.

use serde_json::Value;

use crate::cli::support::output::{items, plain, table};

pub(super) fn packages(listed: &Value) -> String {
    let installed = items(&listed["packages"]).iter().map(|package| {
        let marks: Vec<_> = ["system", "stopped", "suspended"].into_iter().filter(|key| package[key] == true).collect();
        let [name, version, signer, disabled, permissions] =
            ["name", "version", "signer", "disabled", "permissions"].map(|key| plain(&package[key]));
        vec![name, version, signer, marks.join(", "), disabled, permissions]
    });
    let mut text = table("Packages", &["name", "version", "signer", "state", "disabled", "permissions"], installed);
    for package in items(&listed["unloaded"]) {
        let problem = package["error"].as_str().unwrap_or_default().lines().next().unwrap_or_default();
        text += &format!("\nnot loaded: {}: {}", plain(&package["name"]), plain(&problem.into()));
    }
    text
}

pub(super) fn changes(changes: &Value) -> String {
    const COLUMNS: [&str; 5] = ["at", "by", "change", "package", "detail"];
    table("Changes", &COLUMNS, items(changes).iter().map(|change| COLUMNS.map(|key| plain(&change[key])).into()))
}

pub(super) fn installed(installed: &Value) -> String {
    let updated = installed["updated"] == true;
    let verb = if updated { "Updated" } else { "Installed" };
    let version = installed["version"].as_str().map(|_| format!(" {}", plain(&installed["version"])));
    let signer = installed["signer"]
        .as_str()
        .map_or("unsigned".into(), |_| format!("signed by {}", plain(&installed["signer"])));
    let mut lines = vec![format!("{verb} {}{}, {signer}", plain(&installed["package"]), version.unwrap_or_default())];
    let asks = items(&installed["asks"]);
    lines.push(
        match (updated, asks.is_empty()) {
            (true, true) => "It asks for nothing new.",
            (true, false) => "New in this version:",
            (false, true) => "It asks for nothing.",
            (false, false) => "It asks for:",
        }
        .into(),
    );
    lines.extend(asks.iter().map(|asked| format!("  {}", plain(asked))));
    lines.join("\n")
}
