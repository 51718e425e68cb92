// Every value arrives as `JSON.stringify` would write it, or is refused with a TypeError that names its path.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { runInNewContext } from "node:vm";
import { open, run, states } from "./helpers.mjs";

const echo = async (host, extras) => (await host.send("probe.ECHO", { extras, ordered: true })).result.extras;
const proxy = (target) => new Proxy(target, {});

class Line {
  sku = "tea";
  get label() {
    return this.sku;
  }
}

class Money {
  #cents = 150;
  get cents() {
    return this.#cents;
  }
}

class Price extends Money {
  toJSON() {
    return { cents: this.cents };
  }
}

const LIKE_JSON = {
  "an array behind a proxy": proxy([{ sku: "tea" }, proxy([1])]),
  "an object behind a proxy": proxy({ a: 1 }),
  "an instance": [new Line(), proxy(new Line()), new (class {})()],
  "a date": new Date(0),
  "a URL": new URL("https://example.org/a"),
  "toJSON with private fields": new Price(),
  "toJSON with its key": { key: { toJSON: (key) => key }, list: [{ toJSON: (key) => key }] },
  "toJSON that returns nothing": { a: { toJSON() {} }, b: [{ toJSON() {} }] },
  "toJSON that returns a copy": { a: 1, toJSON() { return { ...this }; } },
  "toJSON that hides a field": Object.defineProperty({ password: "p" }, "toJSON", { value: () => ({}) }),
  "a field named toJSON": { toJSON: 1 },
  "boxed primitives": [Object("a"), Object(1.5), Object(false)],
  "a sparse array": Object.assign(new Array(3), { 1: "a" }),
  "a getter": { get a() { return 1; } },
  "unusual keys": { "": 1, "a\0b": 2, 7: 3, constructor: 4, "😀": "😀", [Symbol()]: 5 },
  "another realm": runInNewContext("({ list: [1, { a: new Date(0) }], boxed: Object(1), instance: new (class { a = 1 })() })"),
};

function detached() {
  const bytes = Uint8Array.of(1);
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
  return bytes;
}

function revoked() {
  const { proxy, revoke } = Proxy.revocable([], {});
  revoke();
  return proxy;
}

const cycle = [];
cycle.push(cycle);

const REFUSED = [
  [new Date(NaN), " is an invalid Date"],
  [proxy(new Date(0)), " cannot be read"],
  [new Map([[1, 2]]), " is an instance of Map, which cannot be sent; convert it with Object.fromEntries()"],
  [proxy(new Map()), " is an instance of Map"],
  [new WeakRef({}), " is an instance of WeakRef"],
  [runInNewContext("new Set([1])"), " is an instance of Set, which cannot be sent; convert it with Array.from()"],
  [new Float32Array(1), " is an instance of Float32Array"],
  [proxy(Uint8Array.of(1)), " is an instance of Uint8Array"],
  [new ArrayBuffer(1), " is an instance of ArrayBuffer, which cannot be sent; wrap its bytes in a Uint8Array"],
  [detached(), " cannot be read"],
  [Promise.resolve(), " is an instance of Promise, which cannot be sent; await it first"],
  [Object.assign(new RangeError("lost"), { code: 1 }), " is an instance of RangeError"],
  [/a/, " is an instance of RegExp"],
  [new Money(), " is an instance of Money, which cannot be sent; it has no enumerable properties of its own"],
  [new Headers({ a: "1" }), " is an instance of "],
  [() => {}, " is a function"],
  [Object(Symbol()), " is a symbol"],
  [2n ** 64n, " is an integer that does not fit in 64 bits"],
  [-(2n ** 63n) - 1n, " is an integer that does not fit in 64 bits"],
  [{ get b() { throw new RangeError("from a getter"); } }, '["b"] cannot be read: RangeError: from a getter'],
  [{ toJSON() { throw Object.create(null); } }, " cannot be read"],
  [revoked(), " cannot be read"],
  [new Array(2 ** 32 - 1), " takes the data past the limit of 256 MiB"],
];

const isRefusal = (start) => (error) => {
  assert.ok(error instanceof TypeError && error.message.startsWith(start), `expected ${start}, not ${error}`);
  return true;
};

for (const [name, value] of Object.entries(LIKE_JSON)) {
  test(`${name} arrives as in JSON`, async (context) => {
    const host = await open(context);
    const expected = JSON.parse(JSON.stringify({ value }));
    host.register("RESULT", ({ result }) => (result.extras = { value }));
    assert.deepEqual(await echo(host, { value }), expected);
    assert.deepEqual((await host.send("RESULT", { ordered: true })).result.extras, expected);
    assert.deepEqual((await host.send("A", { ordered: true, initial: { extras: { value } } })).result.extras, expected);
  });
}

test("what JSON would lose is refused with its path, wherever it is", async (context) => {
  const host = await open(context, {});
  let extras;
  host.register("RESULT", ({ result }) => void (result.extras = extras));
  for (const [value, problem] of REFUSED) {
    extras = { a: [value] };
    const rest = `["a"][0]${problem}`;
    await assert.rejects(host.send("A", { extras }), isRefusal(`extras${rest}`));
    await assert.rejects(host.explain("A", { extras }), isRefusal(`extras${rest}`));
    assert.throws(() => host.post("A", { initial: { extras } }), isRefusal(`initial["extras"]${rest}`));
    assert.throws(() => host.register({ actions: ["A"], extras }, () => {}), isRefusal(`filter["extras"]${rest}`));
    assert.match((await host.send("RESULT")).deliveries[0].message, /TypeError: result\["extras"\]\["a"\]\[0\]/);
  }
  assert.equal((await host.totals()).A, undefined);
});

test("cycles and shared lists cannot exhaust the memory", async (context) => {
  const host = await open(context, {});
  let shared = ["x".repeat(100_000)];
  for (let level = 0; level < 50; level++) shared = [shared, shared];
  await assert.rejects(host.send("A", { extras: { cycle } }), /extras\["cycle"\].* contain themselves/);
  await assert.rejects(host.send("A", { extras: { shared } }), /extras\["shared"\].* limit of 256 MiB/);
});

test("what JSON lacks survives a round trip", async (context) => {
  const host = await open(context);
  const extras = {
    scalars: [null, true, "é", 1.5, -(2n ** 63n), 2n ** 64n - 1n, Infinity],
    snake_case: Uint8Array.of(0, 255),
    nested: { looks: { base64: "AP8=" }, ["__proto__"]: { a_b: 1 }, list: [[Uint8Array.of()], [], [true], [false]] },
  };
  host.register("COPY", (delivery) => (delivery.result.extras = delivery.extras));
  for (const action of ["probe.ECHO", "COPY"]) {
    const { result } = await host.send(action, { extras, ordered: true });
    assert.deepEqual(result.extras, extras);
    assert.deepEqual((await echo(host, { result })).result.extras, extras);
  }
  const bytes = [Buffer.from("ab").subarray(1), runInNewContext("Uint8Array.of(98)")];
  assert.deepEqual(await echo(host, { bytes }), { bytes: [Uint8Array.of(98), Uint8Array.of(98)] });
  const inheriting = Object.assign(Object.create({ __proto__: null, a: 1 }), { b: 2 });
  assert.deepEqual(await echo(host, inheriting), { a: 1, b: 2 });
});

test("extras may be an instance, but not a list or a string", async (context) => {
  const host = await open(context);
  assert.deepEqual([await echo(host, new Line()), await echo(host, new Price())], [{ sku: "tea" }, { cents: 150 }]);
  for (const extras of [[], proxy([1]), "a", new URL("https://example.org")]) await assert.rejects(echo(host, extras), isRefusal("extras must be an object"));
});

test("options and filters are converted too, and none is lost", async (context) => {
  const host = await open(context, {});
  host.register(proxy({ actions: proxy(["A"]), schemes: ["https"], extras: { price: { toJSON: () => 5 } } }), () => {});
  const options = { data: new URL("https://example.org"), flags: proxy(["no-abort"]), extras: { price: 5 } };
  assert.deepEqual(states(await host.send("A", options)), ["delivered"]);
  for (const inheriting of [Object.create({ ordered: true }), new (class { get ordered() { return true; } })(), runInNewContext("({ ordered: true })")]) {
    assert.equal((await host.send("A", inheriting)).ordered, true);
  }
  for (const wrong of [new Map([["ordered", true]]), Promise.resolve({}), true, 2000]) await assert.rejects(host.send("A", wrong), /the options must be an object/);
  await assert.rejects(host.send("A", { action: "B" }), /`action` is an argument/);
  await assert.rejects(host.removeSticky("A", { action: "B" }), /`action` is an argument/);
  await assert.rejects(host.backup(new URL("https://example.org")), /cannot use a https: URL as a path/);
});

test("a lone surrogate becomes U+FFFD with one warning, and costs no veto", async () => {
  const { stdout, stderr } = await run(`
    const host = await Host.open();
    const half = "😀".slice(0, 1);
    host.register("A", (delivery) => delivery.abort((delivery.result = { data: half, extras: delivery.extras })));
    await host.send("A", { extras: { a: [half] } });
    const { result } = await host.send("A", { extras: { a: [half], [half]: 1 }, ordered: true });
    console.log(JSON.stringify([result.aborted, result.data, result.extras]));
    await host.close({ timeout: 0 });`);
  assert.deepEqual(JSON.parse(stdout), [true, "\ufffd", { a: ["\ufffd"], "\ufffd": 1 }]);
  const subjects = [...stderr.matchAll(/WasmcastWarning: (.*) contains a lone surrogate/g)].map(([, subject]) => subject);
  assert.deepEqual(subjects, ['extras["a"][0]', 'result["data"]', 'extras["\\ud83d"]']);
  assert.match(stderr, /`close` has no option `timeout`/);
});

test("a getter may use the host", async (context) => {
  const host = await open(context);
  assert.deepEqual(await echo(host, { get a() { host.post("A", { extras: { b: [1] } }); return 1; } }), { a: 1 });
});

test("a report converts to JSON and can be cloned, whatever a plugin returns", async (context) => {
  const host = await open(context);
  const extras = { big: [2n ** 60n], bytes: Uint8Array.of(255), endless: -Infinity, toJSON: 1 };
  const sent = await host.send("probe.ECHO", { extras, ordered: true, follow: true });
  const expected = { big: ["1152921504606846976"], bytes: { base64: "/w==" }, endless: { float: "-inf" }, toJSON: 1 };
  for (const report of [sent, (await host.history()).at(-1)]) {
    assert.deepEqual(JSON.parse(JSON.stringify(report)).result.extras, expected);
    assert.deepEqual(structuredClone(report), report);
  }
});
