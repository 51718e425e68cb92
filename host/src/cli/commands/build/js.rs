//! Builds a JavaScript or TypeScript package. The SDK's script bundles the source and passes it to componentize-js.

use std::path::Path;
use std::process::Command;

use crate::cli::support::sdk::Language;

pub(super) fn build(dir: &Path) -> anyhow::Result<Vec<u8>> {
    Language::Js.write_sdk(dir, "")?;
    let install = "install Node.js 20 or later, and run `npm install` in the package";
    super::through_file(|file| super::run_tool(Command::new("node").arg("sdk/build.js").arg(file), dir, install))
}
