// What componentize-js exports: the receivers that `receiver.js` declares.
import "../receiver.js";

export { handler, hooks } from "./wasmcast-guest.js";
