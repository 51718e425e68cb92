/// <reference lib="esnext.disposable" />
import { Operations } from "./operations.js";
import type { Delivery, Event, Explanation, Filter, HostOptions, Identity, InstallSummary, Intent } from "./types.js";
import type { Path, Report, ScenarioOutcome, SendOptions, Users } from "./types.js";

export type { Delivery, DeliveryReport, Dump, Event, Explanation, Extras, Filter, HostOptions } from "./types.js";
export type { Identity, InstallSummary, Intent, LoggedChange, Package, Path, Report, Result } from "./types.js";
export type { ScenarioOutcome, SendOptions, Users, Value, Why } from "./types.js";

export interface Registration extends Disposable {
  name: string;
  /** The first sticky that matched. All of them are also replayed to it. */
  sticky: Intent | null;
  close(): void;
}

/** A manifest, a policy, a component or a folder cannot be used. The message has the cause and the fix. */
export class WasmcastError extends Error {}

/** The host refused a request. */
export class Refused extends WasmcastError {
  /** A word such as `protected` or `unknown-package`. */
  reason: string;
}

/** It keeps the process alive only while something of it is awaited. */
export class Host extends Operations implements AsyncDisposable {
  private constructor();
  static open(options?: HostOptions): Promise<Host>;
  /** Sends a broadcast, and settles when its last delivery has ended. */
  send(action: string, options?: SendOptions): Promise<Report>;
  /** Queues a broadcast, and returns at once. */
  post(action: string, options?: SendOptions): void;
  /** Who would get this broadcast, and why the others would not. Nothing is sent. */
  explain(action: string, options?: SendOptions): Promise<Explanation>;
  /**
   * Registers a plain or async function for an action or a filter. It gets one delivery at a time.
   * Plugins reach it only if it is `exported`. If it throws, its delivery fails as `trap`.
   */
  register(
    wanted: Filter | string,
    onReceive: (delivery: Delivery) => unknown,
    options?: { name?: string; exported?: boolean; permission?: string; user?: Users },
  ): Registration;
  /** The events from now on, until the loop is left or the host is closed. */
  events(): AsyncIterableIterator<Event>;
  /** Gives the oldest sticky broadcast that matches. `sender` asks on behalf of `package` or `package@user`. */
  peek(wanted: Filter | string, options?: { sender?: string }): Promise<Intent | null>;
  /** Removes a sticky broadcast. It is no error if there is none. */
  removeSticky(action: string, identity?: Identity): Promise<void>;
  /** Installs or updates a package, from a manifest, a package file or that file's bytes. */
  install(source: Path | Uint8Array, options?: { allowDowngrade?: boolean }): Promise<void>;
  /** Like `install`, but gives the package's name, version and signer, and what it asks for. */
  installWithSummary(source: Path | Uint8Array, options?: { allowDowngrade?: boolean }): Promise<InstallSummary>;
  /** Replaces the policy. If that fails, nothing has changed. */
  setPolicy(policy: Path | { text: string }): Promise<void>;
  /** Lets broadcasts go on for up to `grace` ms, 5,000 by default, and ends every plugin. Gives how many were cut short. */
  close(options?: { grace?: number }): Promise<number>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** Runs a scenario file, a folder of them or a package's, as `wasmcast test` does. */
export function runScenarios(path: Path, options?: { filter?: string }): Promise<ScenarioOutcome[]>;
/** Rejects with the explanation of each test that fails. */
export function assertScenarios(path: Path, options?: { filter?: string }): Promise<void>;
