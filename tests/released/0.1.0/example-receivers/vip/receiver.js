// Marks mail from the configured addresses as important.
import { config, receiver } from "./sdk/wasmcast-guest.js";

receiver("Inbox", (delivery) => {
  const from = String(delivery.intent.extras.from ?? "").toLowerCase();
  if (from && config("addresses")?.split(" ").includes(from)) {
    console.log(`${from} is important`);
    delivery.editResult({ extras: { important: true } });
  }
});
