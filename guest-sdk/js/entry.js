// What componentize-js exports: the receivers that `receiver.js` or `receiver.ts` declares.
export { handler, hooks } from "./wasm.js";

import "../receiver.js";
