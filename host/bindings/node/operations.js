// Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
"use strict";
const { pathOf } = require("./lib/arguments.js");

class Operations {
  #link;

  constructor(link) {
    this.#link = link;
  }

  async uninstall(packageName) {
    await this.#link.call("uninstall", { package: packageName });
  }

  async clearData(packageName) {
    await this.#link.call("clear-data", { package: packageName });
  }

  async kill(packageName) {
    await this.#link.call("kill", { package: packageName });
  }

  async forceStop(packageName) {
    await this.#link.call("force-stop", { package: packageName });
  }

  async suspend(packageName) {
    await this.#link.call("suspend", { package: packageName });
  }

  async unsuspend(packageName) {
    await this.#link.call("unsuspend", { package: packageName });
  }

  async enable(receiver) {
    await this.#link.call("enable", { receiver });
  }

  async disable(receiver) {
    await this.#link.call("disable", { receiver });
  }

  async grant(packageName, permission) {
    await this.#link.call("grant", { package: packageName, permission, strict: true });
  }

  async revoke(packageName, permission) {
    await this.#link.call("revoke", { package: packageName, permission, strict: true });
  }

  async startUser(user) {
    await this.#link.call("start-user", { user });
  }

  async stopUser(user) {
    await this.#link.call("stop-user", { user });
  }

  async boot() {
    await this.#link.call("boot");
  }

  async packages() {
    return this.#link.call("packages");
  }

  async dump() {
    return this.#link.call("dump");
  }

  async snapshot() {
    return this.#link.call("snapshot");
  }

  async history() {
    return this.#link.call("history");
  }

  async totals() {
    return this.#link.call("totals");
  }

  async log() {
    return this.#link.call("log");
  }

  async backup(path) {
    await this.#link.call("backup", { path: pathOf(path) });
  }

  async idle() {
    await this.#link.call("idle");
  }

  async metrics() {
    return this.#link.call("metrics");
  }
}

function decodeReport([id, action, sender, user, ordered, replay, sentAtUs, durationUs, stored, deliveries, result]) {
  return { id, action, sender, user, ordered, replay, sentAtUs, durationUs, stored, deliveries: deliveries.map(decodeDeliveryReport), result: decodeFinalResult(result) };
}

function decodeDeliveryReport([receiver, action, broadcast, sender, depth, state, reason, cold, fuel, waitedUs, durationUs, logs, message, why]) {
  return { receiver, action, broadcast, sender, depth, state, reason, cold, fuel, waitedUs, durationUs, logs, message, why };
}

function decodeFinalResult([code, data, extras, aborted, cancelled]) {
  return { code, data, extras, aborted, cancelled };
}

module.exports = { decodeReport, Operations };
