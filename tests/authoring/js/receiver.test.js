import assert from "node:assert/strict";
import { test } from "node:test";
import "./receiver.js";
import { TestHost } from "./sdk/testing.js";
import { store } from "./sdk/wasmcast-guest.js";

test("time passes only when told", async () => {
  const host = new TestHost();
  const outcome = await host.deliver("R", { action: "nap" }, { ordered: true });
  await host.advance(999);
  assert.ok(!outcome.finished);
  await host.advance(1);
  assert.deepEqual([outcome.finished, outcome.result.data, outcome.result.aborted], [true, "rested", true]);
});

test("an ordered send is answered", async () => {
  const host = new TestHost();
  const outcome = await host.deliver("R", { action: "ask" }, { ordered: true });
  await host.answer({ code: 7 });
  assert.deepEqual([host.sent[0].action, outcome.result.data], ["answer", "7 false"]);
});

test("failures reach the test", async () => {
  const host = new TestHost();
  await host.deliver("R", { action: "fail_late" });
  await assert.rejects(host.advance(10), /on purpose/);
  await assert.rejects(new TestHost().deliver("R", { action: "denied" }), /nothing answers https:..other.example/);
});

test("the store keeps its rules", () => {
  new TestHost();
  store.set("b", "x");
  assert.deepEqual([store.increment("a", 2), store.listKeys("", { limit: 1 }).next], [2, "a"]);
  assert.throws(() => store.increment("b"), { reason: "not-a-number" });
});
