// Events, and the option `signal`.
import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { open, run } from "./helpers.mjs";

const listeners = (signal) => getEventListeners(signal, "abort").length;
const isReason = (signal) => (error) => error === signal.reason;

/** Registers a function for `HELD` that finishes only after the returned function is called. */
function hold(host) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  host.register("HELD", () => released);
  return release;
}

test("a signal that has fired sends nothing", async (context) => {
  const host = await open(context, {});
  const signal = AbortSignal.abort(new RangeError("too late"));
  for (const call of [host.send("A", { signal }), host.explain("A", { signal }), host.idle({ signal })]) await assert.rejects(call, isReason(signal));
  assert.throws(() => host.post("A", { signal }), isReason(signal));
  assert.throws(() => host.events({ signal }), isReason(signal));
  await assert.rejects(host.send("A", { signal: new AbortController() }), /`signal` must be an AbortSignal/);
  assert.equal((await host.totals()).A, undefined);
});

test("a signal ends the waits, and the broadcasts continue", async (context) => {
  const host = await open(context, {});
  const [release, controller] = [hold(host), new AbortController()];
  const { signal } = controller;
  const waits = [...Array.from({ length: 20 }, () => host.send("HELD", { signal })), host.idle({ signal })];
  assert.equal(listeners(signal), 1);
  controller.abort();
  await Promise.all(waits.map((wait) => assert.rejects(wait, isReason(signal))));
  assert.equal(listeners(signal), 0);
  await assert.rejects(host.idle({ signal: AbortSignal.timeout(1) }), { name: "TimeoutError" });
  release();
  await host.idle();
  assert.equal((await host.totals()).HELD.delivered, 20);
});

test("a signal that never fires keeps no listener", async (context) => {
  const host = await open(context, {});
  const { signal } = new AbortController();
  host.register("A", () => {});
  const events = host.events({ signal });
  await Promise.all([events.next({ signal }), host.send("A", { signal }), host.send("B", { signal }), host.idle({ signal })]);
  await assert.rejects(host.send("A", { signal, user: 7 }), { reason: "user-stopped" });
  assert.equal(listeners(signal), 0);
});

test("an aborted wait does not keep the process alive", async () => {
  const { stdout } = await run(`
    const host = await Host.open({ policyText: "limits.background.deadline = '1h'" });
    await host.events().next({ signal: AbortSignal.timeout(1) }).catch(({ name }) => console.log(name));
    host.register("HELD", () => new Promise(() => {}));
    await host.send("HELD", { signal: AbortSignal.timeout(1) }).catch(({ name }) => console.log(name));`);
  assert.equal(stdout, "TimeoutError\nTimeoutError\n");
});

test("aborted reads lose no event", async (context) => {
  const host = await open(context, {});
  const [events, actions] = [host.events(), []];
  for (let poll = 0; poll < 3; poll++) await assert.rejects(events.next({ signal: AbortSignal.timeout(1) }), { name: "TimeoutError" });
  for (const action of "ABCDE") await host.send(action);
  const controller = new AbortController();
  const answered = events.next({ signal: controller.signal });
  controller.abort();
  actions.push((await answered).value.action);
  await host.close();
  for await (const { action } of events) actions.push(action);
  assert.deepEqual(actions, [..."ABCDE"]);
});

test("concurrent reads get the events in order, and end with the host", async (context) => {
  const host = await open(context, {});
  const events = host.events();
  const reads = [events.next(), events.next({ signal: new AbortController().signal }), events.next()];
  for (const action of "ABCD") host.post(action);
  reads.push(events.next(), events.next());
  await host.close();
  assert.deepEqual((await Promise.all(reads)).map(({ value }) => value?.action), [..."ABCD", undefined]);
});

test("a subscription ends with its signal, or with return", async (context) => {
  const host = await open(context, {});
  const controller = new AbortController();
  const [aborted, returned] = [host.events({ signal: controller.signal }), host.events()];
  const reads = [assert.rejects(aborted.next(), { name: "AbortError" }), returned.next()];
  controller.abort();
  await returned.return();
  assert.equal((await Promise.all(reads))[1].done, true);
  await host.send("A");
  assert.deepEqual([(await aborted.next()).done, (await returned.next()).done], [true, true]);
});

test("buffered events can be read after close", async (context) => {
  const host = await open(context);
  const [events, reasons] = [host.events(), []];
  await host.send("probe.PANIC");
  await host.close();
  for await (const event of events) reasons.push(event.reason);
  assert.ok(reasons.includes("trap"));
});
