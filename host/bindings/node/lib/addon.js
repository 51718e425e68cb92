// Loads the native addon for this machine. One copy of the package may hold the addons of several platforms.
"use strict";
const { readdirSync } = require("node:fs");
const { join } = require("node:path");
const process = require("node:process");

const FOLDER = join(__dirname, "..");
const MACHINE = `${process.platform}-${process.arch}`;
const FIX =
  `Install a tarball that was built for ${MACHINE}. To build one, run \`npm pack\` in host/bindings/node on this ` +
  "machine, which requires Rust. If you use a bundler, mark wasmcast as external.";

function load() {
  const machines = readdirSync(FOLDER).flatMap((file) => /^wasmcast\.(.+)\.node$/.exec(file)?.[1] ?? []);
  if (!machines.includes(MACHINE)) {
    const others = machines.length ? `, only for ${machines.join(", ")}` : "";
    throw new Error(`wasmcast has no native addon for ${MACHINE} in ${FOLDER}${others}. ${FIX}`);
  }
  try {
    return require(join(FOLDER, `wasmcast.${MACHINE}.node`));
  } catch (cause) {
    // The usual reason is another C library, such as musl on Alpine Linux.
    throw new Error(`wasmcast cannot load its native addon: ${/** @type {Error} */ (cause).message}. ${FIX}`, { cause });
  }
}

const { MAX_DEPTH, Session } = load();

module.exports = { MAX_DEPTH, Session };
