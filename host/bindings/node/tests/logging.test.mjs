// The options `logger` and `logLevel`.
import assert from "node:assert/strict";
import { Writable } from "node:stream";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import pino from "pino";
import { Host } from "wasmcast";
import winston from "winston";
import { open, run } from "./helpers.mjs";

const PROBE = "tests/packages/probe.toml";

/** Makes the probe log a line, break a rule and crash, with no report to show any of it. */
async function misbehave(options) {
  const host = await Host.open({ manifests: "tests/packages/probe.toml", ...options });
  host.post("probe.COUNT");
  host.post("probe.STICK", { extras: { action: "LEVEL" } });
  host.post("probe.PANIC", { extras: { message: "100%s on purpose" } });
  await host.close();
}

test("a function gets the lines, denials and failures of posts", async () => {
  const [records, began] = [[], new Date()];
  await misbehave({ logger: (record) => records.push(record) });
  const first = (target) => records.find((record) => record.target === `wasmcast::${target}`);
  const { time, fields, ...line } = first("guest");
  assert.deepEqual(line, { level: "info", target: "wasmcast::guest", message: "1", text: "probe: 1" });
  assert.deepEqual([fields.package, fields.action, began <= time && time <= new Date()], ["probe", "probe.COUNT", true]);
  assert.deepEqual([first("denied").level, first("denied").fields.reason], ["warn", "sticky-permission"]);
  assert.match(first("failed").fields.cause, /on purpose/);
});

test("lines arrive while the host runs, and only from that host", async (context) => {
  const others = [];
  await open(context, { logger: (record) => others.push(record) });
  let logger;
  const logged = new Promise((resolve) => (logger = resolve));
  const host = await open(context, { manifests: PROBE, logger });
  const keepAlive = setTimeout(() => {}, 60_000);
  context.after(() => clearTimeout(keepAlive));
  host.post("probe.TIMEBOMB");
  assert.equal((await logged).fields.package, "probe");
  assert.deepEqual(others, []);
});

test("pino and winston get the fields as data", async () => {
  const loggers = {
    msg: (stream) => pino(stream).child({ app: "mail" }),
    message: (stream) => winston.createLogger({ defaultMeta: { app: "mail" }, transports: new winston.transports.Stream({ stream }) }),
  };
  for (const [key, create] of Object.entries(loggers)) {
    const lines = [];
    await misbehave({ logger: create(new Writable({ write: (line, _, done) => done(void lines.push(JSON.parse(line))) })) });
    await setImmediate();
    const failed = lines.find(({ target }) => target === "wasmcast::failed");
    assert.deepEqual([failed[key], failed.reason, failed.app], ["delivery failed", "trap", "mail"]);
    assert.ok(lines.every((line) => line.package === "probe" && typeof line[key] === "string"));
  }
});

test("another logger gets one string, through the nearest method that it has", async () => {
  const logger = { lines: [], warn(...args) { this.lines.push(args); }, error: assert.fail };
  await misbehave({ logger });
  assert.deepEqual(logger.lines[0], ["wasmcast::guest: probe: 1"]);
});

test("logLevel selects the lines", async () => {
  for (const [logLevel, expected] of [["off", []], ["off,wasmcast::denied=warn", ["wasmcast::denied"]]]) {
    const targets = new Set();
    await misbehave({ logLevel, logger: ({ target }) => targets.add(target) });
    assert.deepEqual([...targets], expected);
  }
  for (const wrong of [{ logLevel: "warning" }, { logLevel: 3 }, { logger: {} }, { logger: "console" }]) await assert.rejects(Host.open(wrong), TypeError);
});

test("by default, denials and failures go to standard error", async () => {
  const { stdout, stderr } = await run(`await (${misbehave})();`);
  assert.equal(stdout, "");
  assert.match(stderr, /^wasmcast::denied: .*sticky-permission.*^wasmcast::failed: .*on purpose/ms);
  assert.doesNotMatch(stderr, /probe: 1/);
});

test("a logger that throws or rejects loses no line, and the process goes on", async () => {
  for (const logger of ["() => null.a", "async () => null.a"]) {
    const { stdout, stderr } = await run(`await (${misbehave})({ logger: ${logger} }); console.log("alive");`);
    assert.deepEqual([stdout, stderr.match(/the logger failed/g).length], ["alive\n", 1]);
    assert.match(stderr, /probe: 1.*wasmcast::failed/s);
  }
});

test("the last lines are written at exit", async () => {
  const { stdout } = await run(`
    const host = await Host.open({ manifests: "${PROBE}", logger: console });
    await host.send("probe.COUNT");
    host.post("probe.COUNT");
    process.exit();`);
  assert.equal(stdout, "wasmcast::guest: probe: 1\nwasmcast::guest: probe: 2\n");
});

test("post and explain warn that they ignore follow", async () => {
  for (const method of ["post", "explain"]) {
    const { stderr } = await run(`const host = await Host.open(); await host.${method}("A", { follow: true }); await host.close();`);
    assert.match(stderr, new RegExp(`${method}.*follow|follow.*${method}`));
  }
});
