// Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
import type * as types from "./types.js";
import type { Users } from "./types.js";

/** The parameters and the result of each operation. */
export interface Requests {
  "send": { params: { [key in "action" | keyof types.SendOptions]?: unknown }; result: types.Report };
  "explain": { params: { [key in "action" | keyof types.SendOptions]?: unknown }; result: types.Explanation };
  "peek": { params: { filter: types.Filter; sender?: string }; result: types.Intent | null };
  "remove-sticky": { params: { [key in "action" | keyof types.Identity]?: unknown }; result: void };
  "register": { params: { filter: types.Filter; exported?: boolean; name?: string; permission?: string; user?: Users }; result: types.Registered };
  "unregister": { params: { name: string }; result: void };
  "install": { params: { allowDowngrade?: boolean; bytes?: Uint8Array; manifest?: string }; result: types.InstallSummary };
  "uninstall": { params: { package: string }; result: void };
  "clear-data": { params: { package: string }; result: void };
  "set-policy": { params: { path?: string; text?: string }; result: void };
  "kill": { params: { package: string }; result: void };
  "force-stop": { params: { package: string }; result: void };
  "suspend": { params: { package: string }; result: void };
  "unsuspend": { params: { package: string }; result: void };
  "enable": { params: { receiver: string }; result: void };
  "disable": { params: { receiver: string }; result: void };
  "grant": { params: { package: string; permission: string; strict?: boolean }; result: void };
  "revoke": { params: { package: string; permission: string; strict?: boolean }; result: void };
  "start-user": { params: { user: number }; result: void };
  "stop-user": { params: { user: number }; result: void };
  "boot": { params: undefined; result: void };
  "packages": { params: undefined; result: types.Package[] };
  "dump": { params: undefined; result: types.Dump };
  "snapshot": { params: undefined; result: types.Snapshot };
  "history": { params: undefined; result: types.Report[] };
  "totals": { params: undefined; result: Record<string, types.Totals> };
  "log": { params: undefined; result: types.LoggedChange[] };
  "backup": { params: { path: types.Path }; result: void };
  "idle": { params: undefined; result: void };
  "subscribe": { params: undefined; result: number };
  "next-event": { params: { subscription: number }; result: types.Event | null };
  "unsubscribe": { params: { subscription: number }; result: void };
  "open": { params: { [key in "action" | keyof types.HostOptions]?: unknown }; result: void };
  "close": { params: { grace: number }; result: number };
  "metrics": { params: undefined; result: string };
  "test": { params: { path: string; filter?: string }; result: types.ScenarioOutcome[] };
}

/** The base class of `Host`, with the methods that pass their arguments to the host unchanged. */
export class Operations {
  protected constructor(link: unknown);
  /**
   * Uninstalls a package, and deletes its data, sticky broadcasts and run-time grants.
   *
   * The package's name becomes available to another signer. A package that failed to load can be uninstalled too.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed and has left no data behind (`unknown-package`).
   * @throws `WasmcastError` - The state folder cannot be updated.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  uninstall(packageName: string): Promise<void>;
  /**
   * Terminates a package's processes, and empties its `/data` folder and its store for every user.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed and has left no data behind (`unknown-package`).
   * @throws `WasmcastError` - The state folder cannot be updated.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  clearData(packageName: string): Promise<void>;
  /**
   * Terminates a package's processes.
   *
   * This does not count as a crash. Queued deliveries to the package's manifest receivers start new processes.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  kill(packageName: string): Promise<void>;
  /**
   * Terminates a package's processes, skips its queued deliveries, and marks it as stopped.
   *
   * A stopped package receives nothing until a broadcast names one of its receivers or has the flag `include-stopped`.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  forceStop(packageName: string): Promise<void>;
  /**
   * Suspends a package, so that its deliveries are skipped until `unsuspend` is called.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  suspend(packageName: string): Promise<void>;
  /**
   * Lets a suspended package receive broadcasts again.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  unsuspend(packageName: string): Promise<void>;
  /**
   * Enables a receiver that is declared in a manifest.
   *
   * @param receiver - The receiver, as `package/Name`.
   * @throws `Refused` - No manifest declares the receiver (`unknown-receiver`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  enable(receiver: string): Promise<void>;
  /**
   * Disables a receiver that is declared in a manifest, so that its deliveries are skipped.
   *
   * @param receiver - The receiver, as `package/Name`.
   * @throws `Refused` - No manifest declares the receiver (`unknown-receiver`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  disable(receiver: string): Promise<void>;
  /**
   * Grants a package a dangerous permission that its manifest requests.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @param permission - The full name of the permission, such as `org.example.permission.READ_MAIL`.
   * @throws `TypeError` - The change would have no effect, because the package does not request the permission, the
   *   permission is not a dangerous one, or the package is a system package.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The grant would break one of the policy's assertions (`assertion`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  grant(packageName: string, permission: string): Promise<void>;
  /**
   * Revokes a dangerous permission from a package, even if the policy grants it.
   *
   * The revocation also applies to deliveries that are already queued.
   *
   * @param packageName - The name of the package, such as `org.example.tagger`.
   * @param permission - The full name of the permission, such as `org.example.permission.READ_MAIL`.
   * @throws `TypeError` - The change would have no effect, because the package does not request the permission, the
   *   permission is not a dangerous one, or the package is a system package.
   * @throws `Refused` - The package is not installed (`unknown-package`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  revoke(packageName: string, permission: string): Promise<void>;
  /**
   * Starts a user: a tenant with its own processes, data and sticky broadcasts. The user may be running already.
   *
   * @param user - The user's number.
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  startUser(user: number): Promise<void>;
  /**
   * Stops a user: terminates its processes, skips its queued deliveries and removes its sticky broadcasts.
   *
   * The user's data is kept.
   *
   * @param user - The user's number.
   * @throws `Refused` - The user is 0, which cannot be stopped (`system-user`).
   * @throws `Refused` - The change cannot be stored in the state folder (`not-remembered`).
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  stopUser(user: number): Promise<void>;
  /**
   * Boots a host that was opened with booting deferred. Does nothing if the host has already booted.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  boot(): Promise<void>;
  /**
   * Returns the installed packages.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  packages(): Promise<types.Package[]>;
  /**
   * Returns a snapshot of the host's state: packages, processes, queues, recent reports and totals.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  dump(): Promise<types.Dump>;
  /**
   * Returns the current state of the packages, processes, queues, registrations and sticky broadcasts.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  snapshot(): Promise<types.Snapshot>;
  /**
   * Returns the reports of the most recently ended broadcasts, oldest first.
   *
   * The host keeps up to 256 reports, and fewer if they would use more than 16 MiB in total.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  history(): Promise<types.Report[]>;
  /**
   * Returns the counts of broadcasts and deliveries for each action.
   *
   * The host counts up to 4,096 different actions. Further actions, and actions longer than 256 bytes, are counted
   * together under the key `(other)`.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  totals(): Promise<Record<string, types.Totals>>;
  /**
   * Returns the log of persisted changes, such as installs and grants, oldest first.
   *
   * The log keeps the latest 100,000 changes. The host records changes only if it has persistent settings (`remember`).
   *
   * @throws `WasmcastError` - The state folder cannot be read.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  log(): Promise<types.LoggedChange[]>;
  /**
   * Copies a consistent snapshot of the state folder to a new folder, while the host keeps running.
   *
   * The copy appears only once it is complete. To use it, restore it with `wasmcast restore`.
   *
   * @param path - The folder to create, which must not exist yet.
   * @throws `WasmcastError` - The path already exists, cannot be written, or is inside the state folder or a folder
   *   that the policy grants to a plugin.
   * @throws `WasmcastError` - The host was opened without a state folder.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  backup(path: types.Path): Promise<void>;
  /**
   * Waits until no broadcast is in progress and no plugin call is running or queued. Timers may still be pending.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  idle(): Promise<void>;
  /**
   * Returns this host's metrics in the Prometheus text format, as `wasmcast serve --metrics` serves them.
   *
   * Serve the text with the content type `text/plain; version=0.0.4; charset=utf-8`.
   *
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  metrics(): Promise<string>;
}

export function decodeReport(row: unknown[]): types.Report;
