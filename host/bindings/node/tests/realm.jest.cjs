// Jest runs each file in a realm of its own, with its own `Object`, `Array` and `TypeError`. package.test.mjs starts it.
/* global afterEach, beforeEach, expect, jest, test */
const { Host, Refused } = require("wasmcast");

let host;
beforeEach(async () => (host = await Host.open({ manifests: "tests/packages/probe.toml" })));
afterEach(() => host.close());

test("values belong to the test's realm", async () => {
  const extras = { list: [{ a: 1 }], bytes: Uint8Array.of(1) };
  const heard = jest.fn();
  host.register("A", heard);
  await host.send("A", { extras });
  expect(heard.mock.calls[0][0].extras).toStrictEqual(extras);
  expect((await host.send("probe.ECHO", { extras, ordered: true })).result.extras).toStrictEqual(extras);
  expect(await host.packages()).toBeInstanceOf(Array);
});

test("values of the main realm are accepted", async () => {
  const { readFileSync } = require("node:fs");
  await host.install(readFileSync("tests/released/0.1.0-b4bfd7f/packages/guest-1.0.0.pkg.wasm"));
  const { result } = await host.send("probe.ECHO", structuredClone({ extras: { a: [1] }, ordered: true }));
  expect(result.extras).toStrictEqual({ a: [1] });
});

test("errors belong to the test's realm", async () => {
  await expect(host.send("A", { orderd: true })).rejects.toBeInstanceOf(TypeError);
  await expect(host.send("A", { user: 7 })).rejects.toBeInstanceOf(Refused);
});

test("fake timers neither stop the host nor see it", async () => {
  jest.useFakeTimers();
  const other = await Host.open();
  await other.send("A");
  expect(jest.getTimerCount()).toBe(0);
  await other.close();
  jest.useRealTimers();
});
