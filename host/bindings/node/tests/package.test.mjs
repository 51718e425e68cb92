// The ways to load the package, and what it leaves behind.
import assert from "node:assert/strict";
import { once } from "node:events";
import { cp, readdir, readFile, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import * as imported from "wasmcast";
import { folderFor, node, run } from "./helpers.mjs";

const require = createRequire(import.meta.url);
const ENTRY = JSON.stringify(require.resolve("wasmcast"));
const FOLDER = dirname(require.resolve("wasmcast"));

test("import and require give the same classes", async () => {
  assert.deepEqual({ ...imported }, require("wasmcast"));
  const flags = process.features.require_module ? ["--no-experimental-require-module"] : [];
  assert.equal((await node(...flags, "-p", `require(${ENTRY}).Host.name`)).stdout, "Host\n");
});

test("installing the package runs no script", async () => {
  const { scripts = {} } = JSON.parse(await readFile(join(FOLDER, "package.json"), "utf8"));
  assert.deepEqual(Object.keys(scripts).filter((name) => name !== "prepack"), []);
});

test("a missing or unusable addon is explained", async (context) => {
  const copy = await folderFor(context);
  await cp(FOLDER, copy, { recursive: true, filter: (file) => !file.endsWith(".node") });
  await writeFile(join(copy, "wasmcast.aix-ppc64.node"), "");
  assert.throws(() => require(copy), /no native addon for .*, only for aix-ppc64\. Install a tarball/);
  await writeFile(join(copy, `wasmcast.${process.platform}-${process.arch}.node`), "");
  assert.throws(() => require(copy), /cannot load its native addon: .*Install a tarball/s);
});

test("the package works under Jest", async () => {
  const config = { rootDir: fileURLToPath(new URL(".", import.meta.url)), testMatch: ["<rootDir>/*.jest.cjs"], transform: {}, testTimeout: 60_000 };
  const { stderr } = await node(require.resolve("jest/bin/jest"), "--config", JSON.stringify(config));
  assert.match(stderr, /Tests: +4 passed, 4 total/);
});

test("worker threads have hosts and logs of their own", async () => {
  const code = `
    const { parentPort, workerData } = require("node:worker_threads");
    const lines = [];
    require(${ENTRY}).Host.open({ manifests: "tests/packages/probe.toml", logger: ({ message }) => lines.push(message) }).then(async (host) => {
      for (let count = 0; count < workerData; count++) await host.send("probe.COUNT");
      await host.close();
      parentPort.postMessage(lines);
    });`;
  const linesOf = async (workerData) => (await once(new Worker(code, { eval: true, workerData }), "message"))[0];
  assert.deepEqual(await Promise.all([1, 2].map(linesOf)), [["1"], ["1", "2"]]);
});

// NestJS's `enableShutdownHooks` listens for all of these.
for (const moment of ["before", "after"]) {
  test(`a plugin's crash stays a trap if the application listens for signals ${moment} opening`, { skip: process.platform !== "linux" }, async () => {
    const listen = `for (const name of ["SIGSEGV", "SIGILL", "SIGFPE", "SIGBUS"]) process.on(name, () => process.exit(1));`;
    const opening = `const host = await Host.open({ manifests: "tests/packages/probe.toml" }); await host.send("probe.OK");`;
    const { stdout } = await run(`
      ${moment === "before" ? listen + opening : opening + listen}
      for (const action of ["probe.RECURSE", "probe.PANIC"]) console.log((await host.send(action)).deliveries[0].reason);`);
    assert.equal(stdout, "trap\ntrap\n");
  });
}

test("closed hosts hold no threads or files, even while they are referenced", { skip: process.platform !== "linux" }, async () => {
  const count = async () => (await readdir("/proc/self/task")).length + (await readdir("/proc/self/fd")).length;
  await (await imported.Host.open()).close();
  const [before, hosts] = [await count(), []];
  for (let round = 0; round < 20; round++) {
    const host = await imported.Host.open({ logLevel: "off" });
    host.register("HELD", () => new Promise(() => {}));
    const signal = AbortSignal.timeout(1);
    await Promise.allSettled([host.send("HELD", { signal }), host.idle({ signal }), host.events().next({ signal })]);
    hosts.push(host, await host.close({ grace: 0 }));
    await assert.rejects(imported.Host.open({ manifests: "nowhere" }));
  }
  for (let tries = 0; tries < 600 && (await count()) >= before + 10; tries++) await sleep(100);
  assert.ok((await count()) < before + 10);
  assert.equal(hosts.length, 40);
});
