// The engine's console knows two streams, and the report knows five levels.
import { host } from "./bindings.js";
import { show } from "./crashes.js";

export function giveConsoleLevels() {
  for (const level of /** @type {const} */ (["error", "info", "debug", "trace"])) {
    console[level] = (...parts) => host.log(level, parts.map(show).join(" "));
  }
}
