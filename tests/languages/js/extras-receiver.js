// The receivers that ../extras.py drives.
import * as guest from "./sdk/wasmcast-guest.js";

const kept = [];

function unsendable() {
  const cycle = [];
  cycle.push({ again: cycle });
  let deep = [];
  for (let level = 0; level < 64; level++) deep = [deep];
  return {
    set: [0, new Set([1])],
    date: { when: new Date(0) },
    cycle,
    key: { in: { [Symbol("s")]: 2 } },
    huge: [2n ** 64n],
    deep,
    undefined: { u: undefined },
    surrogate: { s: "\ud800" },
    "plain-surrogate": "\ud800",
  };
}

function literal() {
  const shared = { n: 1 };
  return {
    nested: [Uint8Array.of(0, 255), Infinity, -Infinity, NaN, 2n ** 64n - 1n, 1, 1e18, null, shared, shared],
    lookalikes: [{ base64: "AP8=" }, { float: "1.5" }, { float: "map:inf" }, { float: "left" }],
    ints: [1, 2n],
    floats: [1, 2.5, 2 ** 70],
  };
}

function pick(intent, paths) {
  const found = paths.split(" ").map((path) => [path, intent.at(path)]);
  return Object.fromEntries(found.map(([path, value]) => [path, value === undefined ? "missing" : value]));
}

function kind(item) {
  if (item === null) return "null";
  if (item instanceof Uint8Array) return "bytes";
  if (item instanceof Array) return "list";
  if (typeof item === "number") return Number.isInteger(item) ? "int" : "float";
  return typeof item === "bigint" ? "int" : Object.getPrototypeOf(item) === Object.prototype && "map";
}

function identify(delivery) {
  delivery.editResult({ extras: { name: guest.processName() ?? null, instance: guest.instance() } });
}

function matchFilter({ wanted: conditions, integers = {}, ...extras }) {
  const wanted = { actions: ["CASE"], extras: conditions };
  for (const [key, digits] of Object.entries(integers)) (key === "wanted" ? conditions : extras).n = { n: BigInt(digits) };
  guest.send({ action: "CASE", extras }, { sticky: true });
  try {
    const found = [guest.peek(wanted), guest.register("Case", wanted, () => {})];
    guest.unregister("Case");
    return [...new Set(found.map((sticky) => (sticky ? "match" : "miss")))].join(" ");
  } catch (refusal) {
    return refusal.reason;
  }
}

const orders = {
  COPY: (delivery, { extras }) => delivery.editResult({ extras }),
  RELAY(delivery, { extras }) {
    const answered = (result) => {
      delivery.setResult(result);
      delivery.finish();
    };
    delivery.goAsync();
    guest.sendOrdered({ action: "COPY", extras }, answered, { initial: { extras: { initial: [null] } } });
  },
  LITERAL: (delivery) => delivery.editResult({ extras: literal() }),
  DESCRIBE: (delivery, intent) => delivery.editResult({ data: { ...intent }.extras.items.map(kind).join(" ") }),
  EDIT: (delivery, { extras }) => delivery.editResult(Object.keys(extras).length ? { code: 1, extras } : { code: 1 }),
  REWRITE: (delivery, { extras }) => delivery.setResult({ code: 1, extras: { ...delivery.result().extras, ...extras } }),
  PICK: (delivery, intent) => delivery.editResult({ extras: pick(intent, intent.at("paths")) }),
  KEEP: (_, intent) => kept.push(intent),
  RECALL(delivery, intent) {
    const earlier = kept.pop();
    delivery.editResult({ extras: { picked: pick(earlier, intent.at("paths")), whole: earlier.extras } });
  },
  SHELVE(delivery, { extras }) {
    guest.send({ action: "SHELF", extras }, { sticky: true });
    const wanted = { actions: ["SHELF"], extras: { action: ["opened", "reopened"], "repo.private": false, float: "1" } };
    const found = [guest.peek(wanted), guest.register("Shelf", wanted, () => {})];
    delivery.editResult({ extras: { found: found.map((sticky) => sticky?.extras ?? null) } });
  },
  MATCH: (delivery, { extras }) => delivery.editResult({ data: matchFilter(extras) }),
  async RESTRICT(delivery, { extras }) {
    const { exclude_packages: excludePackages, exclude_permissions: excludePermissions, ...others } = extras;
    const { code } = await guest.sendOrdered({ action: "PING" }, { excludePackages, excludePermissions, ...others });
    delivery.editResult({ extras: { reached: code === 1, kept: guest.peek("PING") !== undefined } });
    guest.removeSticky({ action: "PING" });
  },
  PING: (delivery) => delivery.editResult({ code: 1 }),
  BAD(delivery, { extras }) {
    try {
      delivery.editResult({ extras: { x: unsendable()[extras.which] } });
    } catch (error) {
      delivery.editResult({ data: error.message });
    }
  },
  MAIN: identify,
};

guest.receiver("Extras", (delivery) => orders[delivery.intent.action](delivery, delivery.intent));

guest.receiver("Pool", async (delivery) => {
  await new Promise((resolve) => setTimeout(resolve, 200));
  identify(delivery);
});
