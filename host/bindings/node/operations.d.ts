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
  "log": { params: undefined; result: types.LoggedChange[] };
  "backup": { params: { path: string }; result: void };
  "idle": { params: undefined; result: void };
  "subscribe": { params: undefined; result: number };
  "next-event": { params: { subscription: number }; result: types.Event | null };
  "unsubscribe": { params: { subscription: number }; result: void };
  "open": { params: { [key in "action" | keyof types.HostOptions]?: unknown }; result: void };
  "close": { params: { grace: number }; result: number };
  "test": { params: { path: string; filter?: string }; result: types.ScenarioOutcome[] };
}

/** The methods of `Host` that only pass their arguments on. */
export class Operations {
  protected constructor(link: unknown);
  /** Removes a package with its data. */
  uninstall(packageName: string): Promise<void>;
  /** Empties a package's `/data` and its store. */
  clearData(packageName: string): Promise<void>;
  /** Ends a package's processes. */
  kill(packageName: string): Promise<void>;
  /** Ends a package's processes, and stops the package until an intent names it. */
  forceStop(packageName: string): Promise<void>;
  /** Skips a package's deliveries until it is unsuspended. */
  suspend(packageName: string): Promise<void>;
  /** Ends a package's suspension. */
  unsuspend(packageName: string): Promise<void>;
  /** Enables the manifest receiver `package/Name`. */
  enable(receiver: string): Promise<void>;
  /** Disables the manifest receiver `package/Name`. */
  disable(receiver: string): Promise<void>;
  /** Grants a dangerous permission that the package asks for. */
  grant(packageName: string, permission: string): Promise<void>;
  /** Revokes a dangerous permission, even if the policy grants it. */
  revoke(packageName: string, permission: string): Promise<void>;
  /** Starts a user: a tenant with its own processes, data and sticky broadcasts. */
  startUser(user: number): Promise<void>;
  /** Ends a user's processes and removes its sticky broadcasts. Its data stays. */
  stopUser(user: number): Promise<void>;
  /** Boots a host whose boot was deferred. */
  boot(): Promise<void>;
  /** Lists the installed packages. */
  packages(): Promise<types.Package[]>;
  /** Returns the host's whole state: packages, processes, queues, recent reports and totals. */
  dump(): Promise<types.Dump>;
  /** Lists the changes that the state folder remembers, oldest first. */
  log(): Promise<types.LoggedChange[]>;
  /** Copies the state folder, as it is at one moment, to a new folder. The host keeps running meanwhile. */
  backup(path: string): Promise<void>;
  /** Waits until no broadcast is under way. */
  idle(): Promise<void>;
}

export function decodeReport(row: unknown[]): types.Report;
