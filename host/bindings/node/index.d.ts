/// <reference lib="esnext.disposable" />

/** A whole number travels as an integer, and arrives as a `bigint` only if a `number` cannot hold it. */
export type Value = string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value };
export type Extras = Record<string, Value>;
export type Users = number | "all";
/** Node's `URL`, for a `file:` URL. */
type Path = string | { href: string; protocol: string };

export interface HostOptions {
  /** Manifests, package files, or folders of them. */
  manifests?: Path | Path[];
  policy?: Path;
  /** The policy's TOML, in place of a file. */
  policyText?: string;
  /** Where plugins' data is kept. Without it, that is temporary. */
  state?: Path;
  cache?: Path;
  /** The state folder also keeps installs, grants and states. */
  remember?: boolean;
  /** Start with the packages that load. */
  keepGoing?: boolean;
  deferBoot?: boolean;
  /** Reload packages and the policy when their files change. */
  watch?: boolean;
}

/** With the action, what tells one sticky from another. */
export interface Identity {
  data?: string;
  type?: string;
  categories?: string[];
  package?: string;
  component?: string;
  user?: Users;
  /** On behalf of `package` or `package@user`. */
  sender?: string;
}

export interface SendOptions extends Identity {
  /** Plain objects, arrays and {@link Value}s. */
  extras?: object;
  flags?: string[];
  ordered?: boolean;
  sticky?: boolean;
  /** Ordered, and a receiver that fails aborts it. */
  failClosed?: boolean;
  /** In milliseconds, for the whole broadcast. */
  timeout?: number;
  initial?: Partial<Result>;
  require?: string[];
  excludePermissions?: string[];
  excludePackages?: string[];
  /** Also wait for, and report, all that it causes. */
  follow?: boolean;
}

/** A manifest's `[[receiver.filter]]`. */
export interface Filter {
  actions: string[];
  priority?: number;
  categories?: string[];
  schemes?: string[];
  authorities?: { host: string; port?: number }[];
  paths?: Record<string, string>[];
  ssps?: Record<string, string>[];
  types?: string[];
  extras?: Extras;
}

export interface Intent {
  action: string;
  extras: Extras;
  data: string | null;
  type: string | null;
  categories: string[];
  package: string | null;
  component: string | null;
  flags: string[];
}

/** What an ordered broadcast passes along. */
export interface Result {
  code: number;
  data: string | null;
  extras: Extras;
}

/** One call to a registered function. What it leaves in `result` counts, unless it throws. */
export interface Delivery extends Intent {
  /** The same for all receivers of this broadcast. */
  id: string;
  sender: string;
  user: Users;
  ordered: boolean;
  replay: boolean;
  result: Result;
  /** Fires if the call is ended first, as at the policy's deadline. A sender's `timeout` does not end it. */
  signal: AbortSignal;
  /** Vetoes an ordered broadcast. */
  abort(): void;
}

export interface Why {
  text: string;
  at: string | null;
  fix: string | null;
}

export interface DeliveryReport {
  receiver: string;
  action: string;
  broadcast: number;
  sender: string;
  depth: number;
  state: "delivered" | "skipped" | "failed";
  /** A word such as `aborted` or `deadline`. */
  reason: string | null;
  /** What a failure said. */
  message: string | null;
  why: Why | null;
  cold: boolean;
  fuel: number;
  waitedUs: number;
  durationUs: number;
  logs: { level: "error" | "warn" | "info" | "debug" | "trace"; text: string }[];
}

export interface Report {
  id: number;
  action: string;
  sender: string;
  user: Users;
  ordered: boolean;
  replay: boolean;
  sentAtUs: number;
  durationUs: number;
  /** Whether the bridge stored it, if that exports it. */
  stored: boolean | null;
  /** With `follow`, those that it caused come after its own. */
  deliveries: DeliveryReport[];
  result: Result & { aborted: boolean; cancelled: boolean };
}

export interface Explanation {
  rejected: string | null;
  why: Why | null;
  /** Those that match, in order. One without a `reason` would get the broadcast. */
  deliveries: { receiver: string; reason: string | null; why: Why | null }[];
  missed: { receiver: string; reason: string; why: Why }[];
}

export interface Package {
  name: string;
  version: string | null;
  signer: string | null;
  system: boolean;
  stopped: boolean;
  suspended: boolean;
  receivers: string[];
  disabled: string[];
  permissions: string[];
}

export type Event =
  | { kind: "rejected"; sender: string; action: string; reason: string }
  | ({ kind: "delivery-ended" } & Pick<DeliveryReport, "broadcast" | "action" | "receiver" | "state" | "reason" | "message">)
  | { kind: "broadcast-ended"; broadcast: number; action: string; sender: string }
  | { kind: "process-started" | "quarantined"; process: string }
  | { kind: "process-ended"; process: string; reason: string; message: string | null }
  | { kind: "log"; process: string; level: string; message: string }
  | { kind: "firewall"; rule: string; reason: "block" | "log"; sender: string; receiver: string; action: string }
  | { kind: "reload"; file: string; message: string | null }
  | { kind: "lagged"; lost: number };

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
export class Host implements AsyncDisposable {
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
  /** The oldest sticky that matches. */
  peek(wanted: Filter | string): Promise<Intent | null>;
  removeSticky(action: string, identity?: Identity): Promise<void>;
  packages(): Promise<Package[]>;
  /** Installs or updates a package, from a manifest, a package file or that file's bytes. */
  install(source: Path | Uint8Array, options?: { allowDowngrade?: boolean }): Promise<void>;
  /** Replaces the policy. If that fails, nothing has changed. */
  setPolicy(policy: Path | { text: string }): Promise<void>;
  /** Grants a dangerous permission that the package asks for. */
  grant(packageName: string, permission: string): Promise<void>;
  revoke(packageName: string, permission: string): Promise<void>;
  /** Removes a package with its data. */
  uninstall(packageName: string): Promise<void>;
  /** Empties a package's `/data` and its store. */
  clearData(packageName: string): Promise<void>;
  /** Ends a package's processes. */
  kill(packageName: string): Promise<void>;
  /** Ends a package's processes, and stops it until an intent names it. */
  forceStop(packageName: string): Promise<void>;
  /** Skips a package's deliveries until `unsuspend`. */
  suspend(packageName: string): Promise<void>;
  unsuspend(packageName: string): Promise<void>;
  /** Enables the manifest receiver `package/Name`. */
  enable(receiver: string): Promise<void>;
  disable(receiver: string): Promise<void>;
  /** Starts a tenant with processes, data and stickies of its own. */
  startUser(user: number): Promise<void>;
  stopUser(user: number): Promise<void>;
  /** For a host with `deferBoot`. */
  boot(): Promise<void>;
  /** Waits until no broadcast is under way. */
  idle(): Promise<void>;
  /** Lets broadcasts go on for up to `grace` ms, 5,000 by default, and ends every plugin. Gives how many were cut short. */
  close(options?: { grace?: number }): Promise<number>;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface ScenarioOutcome {
  name: string;
  file: string;
  /** The whole explanation, or null if it passed. */
  failure: string | null;
}

/** Runs a scenario file, a folder of them or a package's, as `wasmcast test` does. */
export function runScenarios(path: Path, options?: { filter?: string }): Promise<ScenarioOutcome[]>;
/** Rejects with the explanation of each test that fails. */
export function assertScenarios(path: Path, options?: { filter?: string }): Promise<void>;
