// scripts/test-bindings copies this file next to an installed package, and runs it from the project's root.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { copyFile, readFile, writeFile } from "node:fs/promises";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { assertScenarios, Host, runScenarios, WasmcastError } from "wasmcast";
import { folderFor, open, states } from "./helpers.mjs";

const [TAGGER, READ_MAIL, MAIL] = ["org.example.tagger", "org.example.permission.READ_MAIL", "org.example.MAIL_RECEIVED"];

test("each field of a report is decoded under the right name", async (context) => {
  const host = await open(context, { manifests: "manifests" });
  const sent = await host.send(MAIL, { extras: { subject: "You won a free prize" }, ordered: true });
  const { id, sentAtUs, durationUs, deliveries, ...report } = sent;
  const result = { code: 550, data: "spam", extras: sent.result.extras, aborted: true, cancelled: false };
  assert.deepEqual(report, { action: MAIL, sender: "host", user: 0, ordered: true, replay: false, stored: null, result });

  const { fuel, waitedUs, durationUs: took, ...first } = deliveries[0];
  const common = { action: MAIL, broadcast: id, sender: "host", depth: 0, message: null };
  const logs = [{ level: "warn", text: "spam: you won, free, prize" }];
  assert.deepEqual(first, { ...common, receiver: "org.example.spam-filter/Inbox", state: "delivered", reason: null, cold: true, logs, why: null });
  assert.ok(fuel > 1000 && sentAtUs > 0 && took > 0 && waitedUs + took <= durationUs);
  assert.deepEqual([deliveries[1].state, deliveries[1].reason, typeof deliveries[1].why.text], ["skipped", "aborted", "string"]);
});

test("errors name the invalid argument", async (context) => {
  const host = await open(context);
  await assert.rejects(host.send("A", { orderd: true }), /unknown field `orderd`/);
  await assert.rejects(host.peek({}), TypeError);
  await assert.rejects(runScenarios(7), /a path must be a string or a file: URL, not Number/);
  await assert.rejects(Host.open({ manifests: "nowhere" }), WasmcastError);
});

test("a plugin gets a result from a registered function", async (context) => {
  const host = await open(context);
  const ask = async () => (await host.send("probe.ASK", { extras: { action: "Q" }, ordered: true })).result.data;
  host.register({ actions: ["Q"], priority: 1 }, ({ result, sender }) => (result.data = `${sender} ${result.code}`), { exported: true });
  const slow = host.register("Q", (delivery) => sleep(10).then(delivery.abort), { exported: true });
  assert.match(await ask(), /"probe 5"\) aborted=true/);
  slow.close();
  assert.match(await ask(), /aborted=false/);
});

test("a function may throw, send and close", async (context) => {
  const host = await open(context);
  host.register("THROW", async () => null.a);
  host.register("BAD", (delivery) => (delivery.result.extras.a = () => {}));
  host.register("SEND", async (delivery) => (delivery.result = (await host.send("probe.WHO", { ordered: true })).result));
  host.register("CLOSE", () => host.close({ grace: 0 }));
  assert.match((await host.send("THROW")).deliveries[0].message, /TypeError.*host.test.mjs/);
  assert.deepEqual(states(await host.send("BAD")), ["trap"]);
  assert.match((await host.send("SEND", { ordered: true })).result.data, /Probe@0 from host/);
  assert.deepEqual(states(await host.send("CLOSE")), ["killed"]);
  await assert.rejects(host.send("SEND"), { name: "Refused", reason: "shutting-down" });
});

test("a stuck function's signal fires at its deadline", async (context) => {
  const host = await open(context, { policyText: "limits.background.deadline = '300ms'" });
  const signalled = new Promise((resolve) => host.register("A", ({ signal }) => sleep(60000, 0, { signal }).catch(resolve)));
  assert.deepEqual(states(await host.send("A")), ["deadline"]);
  assert.equal((await signalled).name, "AbortError");
});

test("the event loop runs while a plugin spins", async (context) => {
  const host = await open(context);
  await host.send("probe.OK");
  const spinning = host.send("probe.SPIN");
  await sleep(5);
  await host.kill("probe");
  assert.deepEqual(states(await spinning), ["killed"]);
});

test("sticky broadcasts", async (context) => {
  const host = await open(context);
  await host.send("LEVEL", { extras: { n: 7 }, sticky: true });
  assert.deepEqual(host.register("LEVEL", () => {}).sticky.extras, { n: 7 });
  await host.removeSticky("LEVEL");
  assert.equal(await host.peek("LEVEL"), null);
});

test("packages, grants, users and the policy", async (context) => {
  const host = await open(context, { policy: "example-receivers/policy.toml" });
  await host.install("manifests/tagger.toml");
  assert.deepEqual((await host.packages())[0].permissions, [READ_MAIL]);
  await host.revoke(TAGGER, READ_MAIL);
  assert.equal((await host.explain(MAIL, { require: [READ_MAIL] })).deliveries[0].reason, "receiver-permission");
  await assert.rejects(host.send(MAIL, { sender: TAGGER }), { reason: "protected" });
  await host.setPolicy({ text: "" });
  await host.startUser(10);
  assert.match((await host.send(MAIL, { sender: `${TAGGER}@10`, failClosed: true })).deliveries[0].receiver, /@10$/);
  await host.uninstall(TAGGER);
  assert.deepEqual(await host.packages(), []);
});

test("watching", async (context) => {
  const folder = await folderFor(context);
  const host = await open(context, { manifests: folder, watch: true });
  const events = host.events();
  for (const name of ["tagger.wasm", "tagger.toml"]) await copyFile(`manifests/${name}`, `${folder}/${name}`);
  for await (const event of events) if (event.kind === "reload" && !event.message) break;
  assert.deepEqual(states(await host.send(MAIL)), ["delivered"]);
});

test("scenarios", async (context) => {
  await assertScenarios("example-receivers/scenarios");
  const folder = await folderFor(context);
  await writeFile(`${folder}/s.toml`, "[[test]]\nname = 't'\nstep = [{ send.action = 'A', expect.started = ['p'] }]");
  await assert.rejects(assertScenarios(folder), /expected: \[p\]/);
});

test("exiting with pending calls, or without closing", async (context) => {
  const busy = `
    const { Host } = await import("${import.meta.resolve("wasmcast")}");
    const host = await Host.open({ manifests: "tests/packages", logger() {} });
    host.register("CALL", () => host.send("probe.OK"));
    host.register("STUCK", () => new Promise(() => {}));
    host.post("STUCK");
    host.post("probe.SPIN", { component: "probe/Apart" });
    await host.send("CALL");
    const load = () => ["CALL", "probe.SLEEP"].map(async (action) => { for (;;) await host.send(action, { extras: { ms: 1 } }); });`;
  const inWorker = JSON.stringify(`data:text/javascript,${encodeURIComponent(`${busy} load(); console.log();`)}`);
  const programs = [
    busy,
    `${busy} load(); setTimeout(() => process.exit(), 10);`,
    `const { Worker } = await import("node:worker_threads");
     const worker = new Worker(new URL(${inWorker}), { stdout: true, execArgv: [] });
     worker.stdout.once("data", () => worker.terminate());`,
  ];
  const options = { timeout: 120000, env: { ...process.env, TMPDIR: await folderFor(context) } };
  const run = (round) => promisify(execFile)(process.execPath, ["--input-type=module", "-e", programs[round % 3]], options);
  for (let round = 0; round < 100; round += 2) {
    for (const { stderr } of await Promise.all([run(round), run(round + 1)])) assert.equal(stderr, "");
  }
});

test("a series of short sends lets timers fire", async (context) => {
  const host = await open(context);
  let hasFired = false;
  sleep(1).then(() => (hasFired = true));
  for (let sent = 0; sent < 100_000 && !hasFired; sent++) await host.send("A");
  assert.ok(hasFired);
});

test("setting result.aborted vetoes, and invalid receivers, times and options are rejected", async (context) => {
  const host = await open(context);
  host.register("A", (delivery) => void (delivery.result.aborted = true));
  const report = await host.send("A", { ordered: true, timeout: null });
  assert.deepEqual([states(report), report.result.aborted], [["delivered"], true]);
  assert.throws(() => host.register("A", function* (delivery) { yield delivery.abort(); }), TypeError);
  assert.throws(() => host.register(["A"], () => {}), TypeError);
  for (const attempt of [host.send("A", { timeout: "2s" }), host.close(0), host.close({ grace: "5s" }), Host.open("manifests")]) {
    await assert.rejects(attempt, TypeError);
  }
});

test("a report's keys are in camel case, and those of extras stay as they are", async (context) => {
  const host = await open(context);
  const report = await host.send("probe.OK", { ordered: true, initial: { extras: { waited_us: 1 }, data: '"waited_us":' } });
  assert.deepEqual(Object.keys({ ...report, ...report.deliveries[0] }).filter((key) => key.includes("_")), []);
  assert.deepEqual([report.result.extras, report.result.data], [{ waited_us: 1 }, '"waited_us":']);
});

test("a backup is a snapshot of the state folder", async (context) => {
  const folder = await folderFor(context);
  const host = await open(context, { manifests: "tests/packages", state: `${folder}/state`, remember: true });
  await host.suspend("probe");
  await host.backup(pathToFileURL(`${folder}/backup`));
  await host.unsuspend("probe");
  await assert.rejects(host.backup(`${folder}/backup`), /that path exists/);
  const restored = await open(context, { manifests: "tests/packages", state: `${folder}/backup` });
  assert.equal((await restored.packages())[0].suspended, true);
});

test("dump and log describe the host", async (context) => {
  const host = await open(context, { state: await folderFor(context), remember: true });
  const { asks, ...summary } = await host.installWithSummary("tests/packages/probe.toml");
  assert.deepEqual(summary, { package: "probe", version: "1.0.0", signer: null, updated: false });
  assert.ok(asks.some((asked) => asked.includes("photos")));
  await host.send("snake_case", { extras: { a_b: Uint8Array.of(0) }, sticky: true });
  const sent = await host.send("probe.OK");

  const dump = await host.dump();
  assert.deepEqual([dump.remembers, dump.bridge, dump.serialQueue, dump.packages], [true, null, {}, await host.packages()]);
  assert.deepEqual(dump.stickies[0].intent.extras, { a_b: Uint8Array.of(0) });
  assert.equal(dump.totals.snake_case.unreceived, 1);
  assert.deepEqual(dump.history.at(-1), sent);
  assert.deepEqual((await host.log()).map(({ by, change }) => [by, change]), [["the application", "install"]]);
});

test("a followed send lists its crashes, and peek works on behalf of a package", async (context) => {
  const host = await open(context);
  assert.deepEqual((await host.send("probe.OK", { follow: true })).crashes, []);
  assert.ok(!("crashes" in (await host.send("probe.OK"))));
  await host.startUser(3);
  await host.send("LEVEL", { extras: { n: 3 }, sticky: true, user: 3 });
  assert.equal(await host.peek("LEVEL"), null);
  assert.deepEqual((await host.peek("LEVEL", { sender: "probe@3" })).extras, { n: 3 });
});

test("changes and queries happen in the order of their calls", async (context) => {
  const host = await open(context);
  for (let round = 0; round < 100; round++) {
    const calls = [host.unsuspend("probe"), host.suspend("probe"), host.packages(), host.unsuspend("probe"), host.packages()];
    const [, , [during], , [after]] = await Promise.all(calls);
    assert.deepEqual([during.suspended, after.suspended], [true, false]);
  }
});

test("snapshot, history, totals and metrics describe the host", async (context) => {
  const host = await open(context);
  await host.send("snake_case");
  const sent = await host.send("probe.OK");
  assert.deepEqual((await host.history()).at(-1), sent);
  assert.deepEqual((await host.totals()).snake_case, { sent: 1, unreceived: 1, rejected: 0, delivered: 0, skipped: 0, failed: 0 });
  const { processes, serialQueue } = await host.snapshot();
  assert.deepEqual([processes[0].name, processes[0].asyncDeliveries, serialQueue], ["probe", 0, {}]);
  assert.doesNotMatch(await host.metrics(), /^process_/m);
  assert.match(await host.metrics(), /^wasmcast_deliveries_total\{package="probe",state="delivered".*\} 1$/m);
});

test("an install that is not allowed has a reason", async (context) => {
  const host = await open(context, {});
  const version = (number) => readFile(`tests/released/0.1.0-b4bfd7f/packages/guest-${number}.pkg.wasm`);
  const bytes = await version("2.0.0");
  const installed = host.install(bytes);
  bytes.fill(0);
  await installed;
  await assert.rejects(host.install(await version("1.0.0")), { name: "WasmcastError", reason: "downgrade" });
  await assert.rejects(host.install(bytes, { allowDowngrad: true }), /unknown option `allowDowngrad`/);
});
