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
  WHO(delivery) {
    const facts = [guest.config("greeting"), delivery.sender, delivery.broadcastId, ...delivery.intent.flags];
    delivery.editResult({ data: facts.join(" ") });
  },
};

guest.receiver("R", (delivery) => orders[delivery.intent.action](delivery));
