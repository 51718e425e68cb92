// Compiles the native addon for this machine. WASMCAST_PROFILE selects the Cargo profile, which defaults to `release`.
"use strict";
const { execFileSync } = require("node:child_process");
const { copyFileSync, rmSync } = require("node:fs");
const { join } = require("node:path");
const process = require("node:process");

const flags = ["--locked", "--profile", process.env.WASMCAST_PROFILE ?? "release", "--message-format=json-render-diagnostics"];
const output = execFileSync("cargo", ["build", ...flags], { cwd: __dirname, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"], maxBuffer: 1 << 28 });
const messages = output.trim().split("\n").map((line) => JSON.parse(line));
const { filenames } = messages.findLast(({ target }) => target?.name === "wasmcast_node");
const addon = join(__dirname, `wasmcast.${process.platform}-${process.arch}.node`);
// Remove the old addon first. Overwriting it in place would crash any process that has loaded it.
rmSync(addon, { force: true });
copyFileSync(filenames.find((/** @type {string} */ file) => /\.(so|dylib|dll)$/.test(file)), addon);
