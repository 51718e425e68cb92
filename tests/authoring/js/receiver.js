import * as guest from "./sdk/wasmcast-guest.js";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
let release;

function explode() {
  throw new RangeError("on purpose");
}

const orders = {
  async nap(delivery) {
    await Promise.all([sleep(400), sleep(1000)]);
    delivery.editResult({ data: "rested" });
    delivery.abort();
  },
  async ask(delivery) {
    const { code, aborted } = await guest.sendOrdered({ action: "answer" });
    delivery.editResult({ data: `${code} ${aborted}` });
  },
  answer(delivery) {
    delivery.editResult({ code: 42 });
    delivery.abort();
  },
  async wait(delivery) {
    await new Promise((resolve) => (release = resolve));
    delivery.editResult({ data: "released" });
  },
  release: () => release(),
  async fail_late() {
    console.log("before");
    await sleep(10);
    console.log("after");
    explode();
  },
  leave_failure(delivery) {
    const check = async () => explode();
    check().then(() => delivery.abort());
  },
  veto_late(delivery) {
    sleep(10).then(() => delivery.abort());
  },
  fail_in_timer: () => void setTimeout(explode, 10),
  fail_in_result: () => guest.sendOrdered({ action: "answer" }, explode),
  async post(delivery) {
    const request = { method: "POST", headers: { "X-Token": "t" }, body: JSON.stringify({ n: [1] }) };
    const response = await fetch(new URL("https://api.example/old"), request);
    delivery.editResult({ code: response.status, data: (await response.json()).id });
  },
  denied: (delivery) => fetch("https://other.example/").catch(({ reason }) => delivery.editResult({ data: reason })),
  causes() {
    try {
      explode();
    } catch (cause) {
      throw new Error("outer", { cause });
    }
  },
  levels() {
    console.debug("one");
    console.info("two");
    console.error("three");
  },
  chance: (delivery) => delivery.editResult({ data: `${Math.random()}` }),
  async library(delivery) {
    const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode("a"));
    if (new Uint8Array(digest)[0] !== 0xca) throw new Error("the digest is wrong");
    const { default: words } = await import("./data/words.txt");
    delivery.editResult({ data: words.trim() });
  },
};

guest.receiver("R", (delivery) => orders[delivery.intent.action](delivery));
