// Runs scenario tests.
"use strict";
const { paramsOf, pathOf, secondOptions } = require("./arguments.js");
const { Link } = require("./link.js");

/**
 * @param {string | URL} path @param {{ filter?: string }} [options] @param {unknown[]} surplus
 * @returns {Promise<import("../index.js").ScenarioOutcome[]>}
 */
async function runScenarios(path, options, ...surplus) {
  options = secondOptions("runScenarios", options, surplus, 'runScenarios(path, { filter: "spam" })');
  const params = paramsOf({ path: pathOf(path) }, options, 'runScenarios(path, { filter: "spam" })');
  const link = new Link();
  return link.call("test", params).finally(() => link.end());
}

/** @param {string | URL} path @param {{ filter?: string }} [options] @param {unknown[]} surplus */
async function assertScenarios(path, options, ...surplus) {
  options = secondOptions("assertScenarios", options, surplus, 'assertScenarios(path, { filter: "spam" })');
  const failed = (await runScenarios(path, options)).filter(({ failure }) => failure);
  if (failed.length) throw new Error(failed.map(({ name, failure }) => `FAILED ${name}\n${failure}`).join("\n\n"));
}

module.exports = { assertScenarios, runScenarios };
