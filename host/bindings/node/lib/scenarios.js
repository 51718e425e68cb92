// Runs scenario tests.
"use strict";
const { pathOf } = require("./arguments.js");
const { Link } = require("./link.js");

/** @param {string | URL} path @param {{ filter?: string }} [options] @returns {Promise<import("../index.js").ScenarioOutcome[]>} */
function runScenarios(path, options) {
  const link = new Link();
  return link.call("test", { path: pathOf(path), ...options }).finally(() => link.end());
}

/** @param {string | URL} path @param {{ filter?: string }} [options] */
async function assertScenarios(path, options) {
  const failed = (await runScenarios(path, options)).filter(({ failure }) => failure);
  if (failed.length) throw new Error(failed.map(({ name, failure }) => `FAILED ${name}\n${failure}`).join("\n\n"));
}

module.exports = { assertScenarios, runScenarios };
