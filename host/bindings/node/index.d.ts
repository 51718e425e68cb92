/// <reference lib="esnext.disposable" />
import { Operations } from "./operations.js";
import type { Delivery, Event, Explanation, Filter, Identity, InstallSummary, Intent } from "./types.js";
import type { Path, Report, ScenarioOutcome, Users } from "./types.js";
import type * as types from "./types.js";

export type { Delivery, DeliveryReport, Dump, Event, Explanation, Extras, Filter } from "./types.js";
export type { Identity, InstallSummary, Intent, LoggedChange, Package, Path, Report, Result } from "./types.js";
export type { ScenarioOutcome, Snapshot, Totals, Users, Value, Why } from "./types.js";

/** The options of {@link Host.open}. All are optional. */
export interface HostOptions extends types.HostOptions {
  /**
   * Receives plugins' lines, denials, failures and the host's warnings. It is called on the event loop, shortly after
   * each line is written. If it throws or rejects, the line goes to `console.warn` instead.
   * @defaultValue `console.warn`
   */
  logger?: Logger | ((record: LogRecord) => unknown);
  /**
   * The lowest level to log, such as `"debug"`, or `"off"`. Targets may have their own levels, as in
   * `"warn,wasmcast::guest=debug"`.
   * @defaultValue `"info"` with a `logger`, and otherwise `"warn,wasmcast::guest=error"`
   */
  logLevel?: string;
}

/**
 * A logger such as `console`, pino or winston. The last two get a line's fields as structured data, and other loggers
 * get one string. If the method for a level is missing, that of the next higher level is called.
 */
export interface Logger {
  error(line: string): unknown;
  warn?(line: string): unknown;
  info?(line: string): unknown;
  debug?(line: string): unknown;
}

/**
 * A line of the host's log.
 *
 * @example
 * ```js
 * import { Host } from "wasmcast";
 *
 * const logger = ({ level, fields, message }) => console.log(level, fields.package, message);
 * const host = await Host.open({ manifests: "manifests/spam-filter.toml", logger });
 * host.post("org.example.MAIL_RECEIVED", { extras: { subject: "You won a free prize" }, ordered: true });
 * await host.close(); // Prints: warn org.example.spam-filter spam: you won, free, prize
 * ```
 */
export interface LogRecord {
  /** When the host wrote the line. */
  time: Date;
  level: "error" | "warn" | "info" | "debug" | "trace";
  /** The kind of line, such as `wasmcast::guest`, `wasmcast::denied` or `wasmcast::failed`. */
  target: string;
  /** What happened, or the plugin's own text. Control characters are escaped. */
  message: string;
  /** Those of `package`, `process`, `sender`, `receiver`, `action`, `broadcast`, `reason` and others that apply. */
  fields: Record<string, string | number | boolean>;
  /** The message and the fields as one string. */
  text: string;
}

/** The option of the methods that wait. */
export interface Abortable {
  /** Ends the wait, by rejecting with the signal's reason. */
  signal?: AbortSignal;
}

/**
 * The options for sending a broadcast. All are optional: by default, the host sends an unordered broadcast to every
 * matching receiver of user 0.
 *
 * Values are converted as by `JSON.stringify`, so `toJSON` is called. Unlike in JSON, a `Uint8Array`, a `bigint`, an
 * infinity and NaN are kept. A value that JSON would lose, such as a `Map` or a function, is a `TypeError`.
 *
 * If OpenTelemetry has an active span, `traceparent` and `tracestate` default to that span's.
 */
export interface SendOptions extends types.SendOptions {
  /**
   * Ends the wait, by rejecting with the signal's reason. If the signal has already fired, nothing is sent. Otherwise
   * the broadcast continues and its report is discarded, so use `timeout` to limit the broadcast itself.
   */
  signal?: AbortSignal;
}

/** A subscription to the host's events, returned by {@link Host.events}. */
export interface Events extends AsyncIterableIterator<Event> {
  /**
   * Reads one event. To limit the wait, pass a signal such as `AbortSignal.timeout(1000)`: an aborted read takes no
   * event. A read that only loses a `Promise.race` is still pending, and takes the next event.
   */
  next(options?: Abortable): Promise<IteratorResult<Event>>;
}

/**
 * A function's registration as a receiver, returned by {@link Host.register}.
 *
 * The function stays registered until `close` is called, a `using` declaration goes out of scope, or the host is
 * closed. Discarding this object does not unregister the function.
 */
export interface Registration extends Disposable {
  /** The receiver's name. Reports show the receiver as `host/NAME`. */
  name: string;
  /** The first matching sticky broadcast, or `null`. Every matching one is also replayed to the function. */
  sticky: Intent | null;
  /** Unregisters the function. Does nothing if the registration or the host is already closed. */
  close(): void;
}

/**
 * A manifest, a policy, a component or a folder cannot be used. The message gives the cause and the fix.
 *
 * This is also the base class of {@link Refused}. An invalid argument throws a `TypeError` instead.
 */
export class WasmcastError extends Error {
  /** Why an install was not allowed, such as `wrong-signer` or `downgrade`. Most other errors have no reason. */
  reason?: string;
}

/** The host refused a request. Check `reason` in code, and show the message to people. */
export class Refused extends WasmcastError {
  /** Why the request was refused, such as `protected`, `unknown-package` or `shutting-down`. */
  reason: string;
}

/**
 * Runs WebAssembly plugins, and routes broadcasts between them and your application.
 *
 * Create a host with {@link Host.open}. Call {@link Host.close} when you are done, or declare the host with
 * `await using`. An open host keeps the process alive only while one of its promises is pending. If the process exits
 * first, unfinished broadcasts are interrupted.
 *
 * Changes and queries start in the order of their calls, even if you do not await each one. A send never waits for a
 * change, so await a change before a send that relies on it.
 *
 * A method that returns a promise reports its errors by rejecting it.
 *
 * @example
 * ```js
 * import { Host } from "wasmcast";
 *
 * const host = await Host.open({ manifests: "manifests" });
 * const report = await host.send("org.example.MAIL_RECEIVED", { extras: { subject: "Lunch" }, ordered: true });
 * const [first] = report.deliveries;
 * console.log(first.receiver, first.state); // Prints: org.example.spam-filter/Inbox delivered
 * await host.close();
 * ```
 */
export class Host extends Operations implements AsyncDisposable {
  private constructor();

  /**
   * Creates a host and loads its packages.
   *
   * @param options - The packages, policy and folders to use. By default, the host has no packages, the default policy
   *   and a temporary state folder.
   * @throws `WasmcastError` - A manifest, a component, the policy or a folder cannot be used.
   * @throws `TypeError` - An option is unknown or invalid, or both `policy` and `policyText` were given.
   */
  static open(options?: HostOptions): Promise<Host>;

  /**
   * Sends a broadcast, and resolves when its last delivery has ended.
   *
   * A receiver that fails does not reject the promise: check each delivery's `state` in the report.
   *
   * @param action - The intent's action, such as `org.example.MAIL_RECEIVED`.
   * @param options - The extras and other options, such as `ordered`, `failClosed`, `sticky`, `sender` and `timeout`
   *   (in milliseconds).
   * @returns The report, with the outcome of each delivery and the final result.
   * @throws `Refused` - The host refused the broadcast, for example as `protected`, `too-large` or `not-booted`, or the
   *   host is closed (`shutting-down`).
   * @throws `TypeError` - An option is unknown or invalid, or an extra has an unsupported type.
   */
  send(action: string, options?: SendOptions): Promise<Report>;

  /**
   * Queues a broadcast, and returns immediately without a report.
   *
   * If a process has reached its `mailbox` limit for this sender, the delivery to it fails as `overflow`. Failures and
   * plugins' lines go to the host's `logger`. The option `follow` has no effect here, and logs a warning.
   *
   * @param action - The intent's action, such as `org.example.MAIL_RECEIVED`.
   * @param options - The extras and other options, such as `ordered`, `failClosed`, `sticky`, `sender` and `timeout`
   *   (in milliseconds).
   * @throws `Refused` - The host refused the broadcast, for example as `protected`, `too-large` or `not-booted`, or the
   *   host is closed (`shutting-down`).
   * @throws `TypeError` - An option is unknown or invalid, or an extra has an unsupported type.
   */
  post(action: string, options?: SendOptions): void;

  /**
   * Works out which receivers would receive a broadcast, and why the others would not. Nothing is sent.
   *
   * @param action - The intent's action, such as `org.example.MAIL_RECEIVED`.
   * @param options - The same options as for {@link Host.send}. `follow` has no effect here, and emits a warning.
   * @returns The explanation. If the host would refuse the broadcast, its `rejected` field has the reason.
   * @throws `Refused` - `sender` is not installed (`unknown-package`), or the host is closed (`shutting-down`).
   * @throws `TypeError` - An option is unknown or invalid, or an extra has an unsupported type.
   */
  explain(action: string, options?: SendOptions): Promise<Explanation>;

  /**
   * Registers a function as a receiver of broadcasts.
   *
   * The function receives one {@link Delivery} at a time. In an ordered broadcast, it may change `delivery.result` and
   * call `delivery.abort()`. If it throws, the delivery fails as `trap`. At the policy's deadline, the delivery fails
   * as `deadline`, `delivery.signal` fires, and the function's changes are discarded.
   *
   * The function runs on the event loop, so it should not block. It may use the host, but must `post` any broadcast
   * that it would receive itself, because `send` would wait until the deadline. If OpenTelemetry is in use, the
   * delivery's trace is the active context while the function runs.
   *
   * @param wanted - An action, or a filter with at least one action.
   * @param onReceive - A plain or async function. The delivery ends when it returns or its promise settles.
   * @param options - The receiver's name, and who may send to it.
   * @returns The registration. Call its `close` method to unregister.
   * @throws `Refused` - The name is in use (`name-taken`) or malformed (`invalid-name`), the user is not running
   *   (`user-stopped`), 1,000 functions are already registered (`too-many-receivers`), or the host is closed
   *   (`shutting-down`).
   * @throws `TypeError` - `onReceive` is not a function or is a generator, or the filter or an option is invalid.
   *
   * @example
   * ```js
   * import { Host } from "wasmcast";
   *
   * const host = await Host.open();
   * const registration = host.register("org.example.GREET", (delivery) => {
   *   delivery.result.data = `Hello, ${delivery.extras.name}`;
   * });
   * const { result } = await host.send("org.example.GREET", { extras: { name: "Ada" }, ordered: true });
   * console.log(result.data); // Prints: Hello, Ada
   * registration.close();
   * await host.close();
   * ```
   */
  register(
    wanted: Filter | string,
    onReceive: (delivery: Delivery) => unknown,
    options?: {
      /**
       * The receiver's name, which reports show as `host/NAME`.
       * @defaultValue A numbered name, such as `Receiver1`
       */
      name?: string;
      /**
       * Whether any plugin may send to the function. Otherwise, only the host and system packages may.
       * @defaultValue `false`
       */
      exported?: boolean;
      /** A permission that senders must hold. By default, no permission is required. */
      permission?: string;
      /**
       * The user whose broadcasts to receive, or `"all"`.
       * @defaultValue `0`
       */
      user?: Users;
    },
  ): Registration;

  /**
   * Subscribes to the host's events from now on, such as crashes, refused sends and reloads.
   *
   * The subscription buffers up to 1,024 unread events. Beyond that, the oldest are dropped, and an event of the kind
   * `lagged` says how many.
   *
   * @param options - A `signal` that ends the subscription. The pending or next read rejects with its reason.
   * @returns An async iterator. It ends when you leave the `for await` loop, or when the host is closed and all
   *   buffered events have been read.
   * @throws `Refused` - The host is closed (`shutting-down`).
   *
   * @example
   * ```js
   * import { Host } from "wasmcast";
   *
   * const host = await Host.open();
   * const events = host.events();
   * host.post("org.example.PING");
   * for await (const event of events) {
   *   if (event.kind === "broadcast-ended") {
   *     console.log(event.action); // Prints: org.example.PING
   *     break;
   *   }
   * }
   * await host.close();
   * ```
   */
  events(options?: Abortable): Events;

  /**
   * Waits until no broadcast is in progress and no plugin call is running or queued. Timers may still be pending.
   *
   * @param options - A `signal` that ends the wait. The broadcasts continue.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  idle(options?: Abortable): Promise<void>;

  /**
   * Reads a sticky broadcast without registering a receiver.
   *
   * @param wanted - An action, or a filter with at least one action.
   * @returns The oldest sticky broadcast that matches, or `null`.
   * @throws `Refused` - `sender` is not installed (`unknown-package`), its user is not running (`user-stopped`), or the
   *   host is closed (`shutting-down`).
   * @throws `TypeError` - The filter is invalid.
   */
  peek(
    wanted: Filter | string,
    options?: {
      /**
       * Looks on behalf of `package` or `package@user`.
       * @defaultValue The host, as user 0
       */
      sender?: string;
    },
  ): Promise<Intent | null>;

  /**
   * Removes a sticky broadcast. Does nothing if there is no such broadcast.
   *
   * @param action - The action of the sticky broadcast.
   * @param identity - The data, type, categories, package and user that the broadcast was sent with, if any.
   * @throws `Refused` - `sender` may not remove the broadcast (such as `sticky-permission` or `sticky-owner`), the user
   *   is not running (`user-stopped`), or the host is closed (`shutting-down`).
   * @throws `TypeError` - A key of `identity` is unknown or invalid.
   */
  removeSticky(action: string, identity?: Identity): Promise<void>;

  /**
   * Installs a package, or updates the installed package that has the same name.
   *
   * An update keeps the package's data and grants, and queued deliveries go to the new version.
   *
   * @param source - The path of a manifest or a package file, or the contents of a package file.
   * @throws `WasmcastError` - The package cannot be read, is invalid, or is not allowed, for example because of its
   *   signer, its version or an assertion in the policy. Nothing has changed.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  install(
    source: Path | Uint8Array,
    options?: {
      /**
       * Whether to accept a version that is lower than the installed, signed version.
       * @defaultValue `false`
       */
      allowDowngrade?: boolean;
    },
  ): Promise<void>;

  /**
   * Installs or updates a package like {@link Host.install}, and describes the package.
   *
   * @param source - The path of a manifest or a package file, or the contents of a package file.
   * @returns The package's name, version and signer, and what it requests.
   * @throws `WasmcastError` - The package cannot be read, is invalid, or is not allowed, for example because of its
   *   signer, its version or an assertion in the policy. Nothing has changed.
   * @throws `Refused` - The host is closed (`shutting-down`).
   */
  installWithSummary(
    source: Path | Uint8Array,
    options?: {
      /**
       * Whether to accept a version that is lower than the installed, signed version.
       * @defaultValue `false`
       */
      allowDowngrade?: boolean;
    },
  ): Promise<InstallSummary>;

  /**
   * Replaces the policy. A package whose rules or limits change is restarted.
   *
   * Grants and revocations that were made at run time are kept.
   *
   * @param policy - The path of the policy file, or `{ text }` with the policy as a TOML string.
   * @throws `WasmcastError` - The policy cannot be read, is invalid, conflicts with an installed package, has an
   *   assertion that does not hold, or changes `[bridge]`. Nothing has changed.
   * @throws `Refused` - The host is closed (`shutting-down`).
   * @throws `TypeError` - `policy` is neither a path nor an object with `text`.
   */
  setPolicy(policy: Path | { text: string }): Promise<void>;

  /**
   * Shuts the host down: refuses new sends, waits for unfinished broadcasts, and terminates every plugin.
   *
   * Calling this again does nothing and resolves to 0. Buffered events can still be read afterwards.
   *
   * @returns The number of broadcasts that did not finish in time. Their running deliveries fail as `killed`.
   * @throws `TypeError` - `options` is not an object, or `grace` is not a finite, non-negative number.
   */
  close(options?: {
    /**
     * How long to wait for unfinished broadcasts, in milliseconds.
     * @defaultValue `5000`
     */
    grace?: number;
  }): Promise<number>;

  /** Calls {@link Host.close} with the default grace period, at the end of an `await using` scope. */
  [Symbol.asyncDispose](): Promise<void>;
}

/**
 * Runs scenario tests, as `wasmcast test` does. A failing test does not reject the promise.
 *
 * @param path - A scenario file, a folder of scenario files, or a package's folder.
 * @returns The outcome of each test.
 * @throws `WasmcastError` - A scenario, or a file that it names, cannot be loaded, or no test matches `filter`.
 */
export function runScenarios(
  path: Path,
  options?: {
    /** Runs only the tests whose names contain this string. By default, all tests run. */
    filter?: string;
  },
): Promise<ScenarioOutcome[]>;

/**
 * Runs scenario tests, and rejects if any fails. Await it in a test, for example with `node --test`.
 *
 * @param path - A scenario file, a folder of scenario files, or a package's folder.
 * @throws `Error` - A test failed. The message explains each failure.
 * @throws `WasmcastError` - A scenario, or a file that it names, cannot be loaded, or no test matches `filter`.
 *
 * @example
 * ```js
 * import { assertScenarios } from "wasmcast";
 *
 * await assertScenarios("example-receivers/scenarios", { filter: "spam" });
 * ```
 */
export function assertScenarios(
  path: Path,
  options?: {
    /** Runs only the tests whose names contain this string. By default, all tests run. */
    filter?: string;
  },
): Promise<void>;
