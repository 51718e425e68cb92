// For ../extras.py: delivers MATCH on the mock host for each line of extras, and prints each answer.
import { readFileSync } from "node:fs";
import { TestHost } from "./sdk/testing.js";
import { extrasIn } from "./sdk/values.js";
import "./extras-receiver.js";

for (const line of readFileSync(0, "utf8").trim().split("\n")) {
  const { result } = await new TestHost().deliver("Extras", { action: "MATCH", extras: extrasIn([], line) }, { ordered: true });
  console.log(result.data);
}
