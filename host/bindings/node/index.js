// The package's entry point for `require`. index.d.ts documents the API.
"use strict";
const { Refused, WasmcastError } = require("./lib/errors.js");
const { Host } = require("./lib/host.js");
const { assertScenarios, runScenarios } = require("./lib/scenarios.js");

module.exports = { assertScenarios, Host, Refused, runScenarios, WasmcastError };
