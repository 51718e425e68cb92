// The asynchronous context in which the application's callbacks run.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";

test("callbacks see no request's context, even if a request loaded the package and opened the host", async (context) => {
  const storage = new AsyncLocalStorage();
  const seen = new Set();
  function note(place) {
    seen.add(`${place}: ${storage.getStore()}`);
    storage.enterWith(`left by the ${place}`);
  }
  const host = await storage.run("A", async () => {
    const { Host } = await import("wasmcast");
    const host = await Host.open({ manifests: "tests/packages/probe.toml", logger: () => note("logger") });
    context.after(() => host.close({ grace: 0 }));
    host.register("X", () => note("function"));
    host.register("X", () => setImmediate().then(() => note("continuation")));
    return host;
  });
  for (const request of ["B", "C"]) {
    await storage.run(request, async () => {
      await host.send("probe.COUNT");
      await host.send("X");
      assert.equal(storage.getStore(), request);
    });
  }
  await storage.run("D", async () => {
    const signal = await new Promise((resolve) => {
      host.register("HANG", (delivery) => new Promise(() => resolve(delivery.signal)));
      host.send("HANG").catch(() => {});
    });
    signal.addEventListener("abort", () => note("listener"));
    host.post("probe.COUNT");
    await Promise.all([once(signal, "abort"), host.close({ grace: 0 })]);
  });
  assert.deepEqual([...seen].sort(), ["continuation", "function", "listener", "logger"].map((place) => `${place}: undefined`));
});
