// The package's entry point for `import`. It shares its classes with `require`, so that `instanceof` works across both.
import wasmcast from "./index.js";

export const { assertScenarios, Host, Refused, runScenarios, WasmcastError } = wasmcast;
