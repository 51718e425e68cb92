// scripts/test-bindings copies this folder next to an installed package, and runs the tests from the project's root.
import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import process from "node:process";
import { promisify } from "node:util";
import { Host } from "wasmcast";

export const states = (report) => report.deliveries.map(({ state, reason }) => reason ?? state);

export async function open(context, options = { manifests: "tests/packages" }) {
  const host = await Host.open({ logger() {}, ...options });
  context.after(() => host.close({ grace: 0 }));
  return host;
}

export async function folderFor(context) {
  const folder = await mkdtemp(`${tmpdir()}/wasmcast-`);
  context.after(() => rm(folder, { recursive: true }));
  return folder;
}

/** Runs Node.js, and rejects if it fails or hangs. */
export const node = (...args) => promisify(execFile)(process.execPath, args, { timeout: 120_000, killSignal: "SIGKILL" });

/** Runs a module in which `Host` is defined. */
export const run = (code) => node("--input-type=module", "-e", `const { Host } = await import("${import.meta.resolve("wasmcast")}"); ${code}`);
