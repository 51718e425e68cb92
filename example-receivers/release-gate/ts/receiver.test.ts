import assert from "node:assert/strict";
import { test } from "node:test";
import "./receiver.js";
import { TestHost } from "./sdk/testing.js";
import { store } from "./sdk/wasmcast-guest.js";

test("an older version is vetoed", async () => {
  const host = new TestHost({ config: { registry: "https://registry.example" } });
  host.answerHttp({ json: { latest: "1.10.0" } });
  const extras = { release: { package: "left-pad", version: "1.2.0" }, author: { login: "ada" } };

  const outcome = await host.deliver("Gate", { action: "RELEASE", extras }, { ordered: true });
  assert.ok(outcome.result.aborted);
  assert.equal(host.requests[0].url, "https://registry.example/packages/left-pad");
  assert.equal(store.getText("attempts/ada"), "1");
});
