// Arguments after a function's last parameter.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertScenarios, Host, runScenarios } from "wasmcast";
import { open } from "./helpers.mjs";

test("options in a surplus argument are refused, and nothing is sent", async (context) => {
  const host = await open(context);
  const refusal = (name) => ({ name: "TypeError", message: new RegExp(`in one object, as in ${name}\\(`) });
  const lost = { failClosed: true };
  for (const name of ["send", "explain", "peek", "removeSticky", "install", "installWithSummary"]) {
    await assert.rejects(host[name]("A", {}, lost), refusal(name));
  }
  await assert.rejects(host.send("A", undefined, null, { __proto__: null, ...lost }), refusal("send"));
  await assert.rejects(host.setPolicy({ text: "" }, lost), refusal("setPolicy"));
  await assert.rejects(host.idle({}, lost), refusal("idle"));
  await assert.rejects(Host.open({}, { policy: "policy.toml" }), refusal("open"));
  for (const run of [runScenarios, assertScenarios]) await assert.rejects(run("a.toml", {}, lost), refusal(run.name));
  assert.throws(() => host.post("A", {}, lost), refusal("post"));
  assert.throws(() => host.register("A", () => {}, {}, lost), refusal("register"));
  assert.throws(() => host.events({}, lost), refusal("events"));
  await host.idle();
  assert.equal((await host.totals()).A, undefined);
});

test("a method without options refuses them, and changes nothing", async (context) => {
  const host = await open(context);
  const refusal = { name: "TypeError", message: /takes no options/ };
  await assert.rejects(host.uninstall("probe", { user: 1 }), refusal);
  await assert.rejects(host.grant("probe", "P", { user: 1 }), refusal);
  assert.equal((await host.send("probe.OK")).deliveries[0].state, "delivered");
});

test("methods still work as callbacks", async (context) => {
  const host = await open(context);
  const reports = await Promise.all(["A", "B"].map(host.send.bind(host)));
  assert.deepEqual(reports.map(({ action }) => action), ["A", "B"]);
  ["A", "B"].forEach(host.post.bind(host));
  await Promise.all(["A", "B"].map(host.explain.bind(host)));
  assert.deepEqual(await Promise.all(["A"].map(host.peek.bind(host))), [await host.peek("A")]);
  await assert.rejects(host.send("A", 2000), TypeError);
  await Promise.all([1, 2].map(host.startUser.bind(host)));
  await host.idle();
  assert.equal((await host.send("A", { user: 2 }).then(host.totals.bind(host))).A.sent, 3);
});
