import * as guest from "./sdk/wasmcast-guest.js";
import "./extras-receiver.js";

guest.onStart(() => {
  const paths = [{ "advanced-glob": "/[0-9]+" }];
  const web = { actions: ["OPEN"], schemes: ["https"], authorities: [{ host: "a.example" }], paths };
  guest.register("Web", web, () => guest.unregister("Web"));
});

function explode() {
  throw new RangeError("on purpose");
}

function refusalOf(request) {
  try {
    return request();
  } catch (refusal) {
    return refusal instanceof guest.Refused ? refusal.reason : `${refusal}`;
  }
}

function useStore() {
  const { store } = guest;
  store.set("k/text", "é");
  store.set("k/bytes", Uint8Array.of(0, 255));
  store.setJson("k/json", { a: [1, null] });
  const first = store.listKeys("k/", { limit: 2 });
  const last = store.listKeys("k/", { after: first.next });
  return {
    values: [store.getText("k/text"), store.get("k/bytes"), store.getJson("k/json").a[0]],
    absent: [store.get("x"), store.getText("x"), store.getJson("x"), last.next].map((value) => value === undefined),
    pages: [first.keys, last.keys],
    swaps: [[undefined, ""], [null, "a"], ["", undefined]].map(([old, value]) => store.compareAndSwap("s", old, value)),
    counts: [store.increment("n"), store.increment("n", -3), store.increment("big", 9007199254740993n)],
    refusals: [refusalOf(() => store.increment("k/text")), refusalOf(() => store.get(""))],
    deleted: [store.delete("k/text"), store.delete("s")],
  };
}

const orders = {
  ECHO: (delivery) => delivery.editResult({ extras: delivery.intent.extras }),
  THROW: async () => explode(),
  ASK(delivery) {
    const answered = ({ code, aborted }) => {
      delivery.editResult({ code, data: aborted ? "aborted" : "passed" });
      guest.after(500, explode)();
      guest.after(1000, () => delivery.finish());
    };
    delivery.goAsync();
    guest.sendOrdered({ action: "VETO", flags: ["foreground"] }, answered, { initial: { code: 5 } });
  },
  VETO: (delivery) => delivery.abort(),
  STICK(delivery) {
    guest.send({ action: "LEVEL", extras: { n: 7 } }, { sticky: true });
    delivery.editResult({ extras: guest.peek("LEVEL").extras });
  },
  UNSTICK: () => guest.removeSticky({ action: "LEVEL" }),
  FORGE(delivery) {
    try {
      guest.send({ action: "A" }, { user: "all" });
    } catch (refusal) {
      delivery.editResult({ data: refusal.reason });
    }
  },
  STORE: (delivery) => delivery.editResult({ extras: useStore() }),
  WHO(delivery) {
    const facts = [guest.config("greeting"), delivery.sender, delivery.broadcastId, ...delivery.intent.flags];
    delivery.editResult({ data: facts.join(" ") });
  },
};

guest.receiver("R", (delivery) => orders[delivery.intent.action](delivery));
