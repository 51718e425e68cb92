// Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.

/**
 * A value in extras. A whole `number` is sent as an integer. An integer is received as a `bigint` only if a `number`
 * cannot hold it exactly.
 */
export type Value = string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value };
/** The named values that an intent or a result carries. */
export type Extras = Record<string, Value>;
/** A user's number, or `"all"` for every running user. The default user is 0. */
export type Users = number | "all";
/** A file system path: a string, or a `URL` object with the `file:` protocol. */
export type Path = string | { href: string; protocol: string };

/**
 * The options for sending a broadcast. All are optional: by default, the host sends an unordered broadcast to every
 * matching receiver of user 0.
 */
export interface SendOptions {
  /** The intent's categories. A filter matches only if it lists all of them. */
  categories?: string[];
  /** Sends only to this manifest receiver, given as `package/Name`, and ignores its filters. */
  component?: string;
  /** The URI of the thing that the event is about. */
  data?: string;
  /** Skips these packages. */
  excludePackages?: string[];
  /** Skips packages that hold any of these permissions, except for system packages. */
  excludePermissions?: string[];
  /** The intent's payload, as named values. Empty by default. */
  extras?: object;
  /**
   * Makes the broadcast ordered, and aborts it if a receiver fails or is gone.
   * @defaultValue `false`
   */
  failClosed?: boolean;
  /**
   * Flags that change how the broadcast is delivered, such as `foreground`, `no-abort`, `replace-pending` or
   * `include-stopped`. There are none by default.
   */
  flags?: string[];
  /**
   * Whether to also wait for the broadcasts that this broadcast causes, and to include their deliveries in the report.
   * Only `send` uses this option.
   * @defaultValue `false`
   */
  follow?: boolean;
  /** Sends on behalf of `package` or `package@user`. By default the sender is the host. */
  sender?: string;
  /** The result that the first receiver sees. */
  initial?: Partial<Result>;
  /**
   * Delivers to one receiver at a time, by priority. Each receiver can edit the result or abort the broadcast.
   * @defaultValue `false`
   */
  ordered?: boolean;
  /** Restricts the broadcast to the receivers of this package. */
  package?: string;
  /** The permissions that a package must hold to receive the broadcast. */
  require?: string[];
  /**
   * Also keeps the broadcast, and replays it to receivers that register later.
   * @defaultValue `false`
   */
  sticky?: boolean;
  /**
   * A time limit for the whole broadcast. Every delivery that has not ended by then fails as `expired`. In
   * milliseconds.
   */
  timeout?: number;
  /**
   * The W3C trace context, as the value of a `traceparent` header. It follows the broadcasts that this one causes,
   * crosses the bridge, and is added to plugins' HTTP requests.
   */
  traceparent?: string;
  /** The value of the `tracestate` header that belongs to `traceparent`. Up to 512 characters are passed on. */
  tracestate?: string;
  /** The MIME type of the data. */
  type?: string;
  /** The user to send to, or `all`. The default is the sender's own user. */
  user?: Users;
}

/** One line that a plugin logged or printed. */
export interface LogLine {
  /** The line's severity. */
  level: "error" | "warn" | "info" | "debug" | "trace";
  /** The text of the line. */
  text: string;
}

/**
 * An explanation of one of the host's decisions: the cause, the place in a manifest or the policy that is responsible,
 * and the fix.
 */
export interface Why {
  /** The cause of the decision. */
  text: string;
  /** The `file:line` in the manifest or policy that is responsible, if any. */
  at: string | null;
  /** The change that would lead to a different decision, if any. */
  fix: string | null;
}

/** The outcome of delivering a broadcast to one receiver. */
export interface DeliveryReport {
  /** The receiver, as `package/Name`, followed by `@user` if the user is not 0. */
  receiver: string;
  /** The action of the delivery's broadcast. */
  action: string;
  /** The `id` of the delivery's broadcast. */
  broadcast: number;
  /** The sender of the delivery's broadcast: a package, or `host`. */
  sender: string;
  /**
   * The depth of the delivery's broadcast in its cascade. Each broadcast that another one causes is one level deeper.
   */
  depth: number;
  /** Whether the delivery succeeded, was skipped or failed. */
  state: "delivered" | "skipped" | "failed";
  /** The reason for a skip or a failure, such as `aborted` or `deadline`. */
  reason: string | null;
  /** Whether a process had to be started for this delivery. */
  cold: boolean;
  /** The fuel that the receiver used. One unit is about one WebAssembly instruction. */
  fuel: number;
  /** The time from the send until the delivery started or was skipped, in microseconds. */
  waitedUs: number;
  /** The time from the start of the delivery until it ended, in microseconds. */
  durationUs: number;
  /** The lines that the receiver logged or printed. */
  logs: LogLine[];
  /** The details of a failure, such as the panic message. */
  message: string | null;
  /** The explanation of a skip. */
  why: Why | null;
}

/** The final result of a broadcast. Receivers can change the result only in an ordered broadcast. */
export interface FinalResult {
  /** The result code, whose meaning the sender and the receivers agree on. The default is 0. */
  code: number;
  /** The result data: an optional string. */
  data: string | null;
  /** The result's extras: named values, which are empty by default. */
  extras: Extras;
  /** Whether a receiver vetoed the broadcast, or the broadcast was fail-closed and a receiver failed or was gone. */
  aborted: boolean;
  /** Whether a later broadcast replaced this one before it started. */
  cancelled: boolean;
}

/** A crash in a timer or a result callback. Such a crash does not fail any delivery. */
export interface Crash {
  /** The name of the process that crashed. */
  process: string;
  /** The kind of callback that crashed. */
  callback: "timer" | "result";
  /** The reason for the crash, such as `trap` or `fuel`. */
  reason: string;
  /** The details of the crash, such as the panic message, with control characters escaped. */
  message: string;
}

/**
 * The outcome of a broadcast: what happened to each delivery, and the final result.
 *
 * @example
 * ```js
 * import { Host } from "wasmcast";
 *
 * const host = await Host.open({ manifests: "manifests" });
 * const extras = { subject: "You won a free prize" };
 * const report = await host.send("org.example.MAIL_RECEIVED", { extras, ordered: true });
 * console.log(report.result.aborted, report.result.data); // Prints: true spam
 * const [first, second] = report.deliveries;
 * console.log(first.receiver, first.state); // Prints: org.example.spam-filter/Inbox delivered
 * console.log(second.state, second.reason); // Prints: skipped aborted
 * await host.close();
 * ```
 */
export interface Report {
  /** The broadcast's sequence number on this host, starting at 1. */
  id: number;
  /** The intent's action. */
  action: string;
  /** The sending package, or `host`. */
  sender: string;
  /** The user that the broadcast was for, or all users. */
  user: Users;
  /** Whether the broadcast was delivered to one receiver at a time. */
  ordered: boolean;
  /** Whether this was the replay of a sticky broadcast to a newly registered receiver. */
  replay: boolean;
  /** When the broadcast was sent, in microseconds since the host started. */
  sentAtUs: number;
  /** The time from the send until the last delivery ended, in microseconds. */
  durationUs: number;
  /**
   * Whether the bridge stored the broadcast for other machines. This is set only if the policy exports the broadcast.
   */
  stored: boolean | null;
  /**
   * One entry for each receiver that matched. With `follow`, the deliveries of the broadcasts that this one caused come
   * after its own.
   */
  deliveries: DeliveryReport[];
  /** The final result, as the last receiver of an ordered broadcast left it. */
  result: FinalResult;
  /**
   * The crashes of timers and result callbacks in the packages that the broadcast reached. This is set only with
   * `follow`.
   */
  crashes?: Crash[];
}

/** A receiver that matches the broadcast. A delivery check may still skip it. */
export interface Planned {
  /** The receiver, as `package/Name`, followed by `@user` if the user is not 0. */
  receiver: string;
  /** The intent's action. */
  action: string;
  /** Whether the receiver would be called or skipped. */
  state: "would-deliver" | "skipped";
  /** The reason why the receiver would be skipped, or `null` if it would be called. */
  reason: string | null;
  /** The receiver's effective priority. */
  priority: number;
  /** Whether a process would have to be started for the delivery. */
  cold: boolean;
  /** Always 0, because nothing runs. */
  fuel: number;
  /** The explanation of the skip, or `null` if the receiver would be called. */
  why: Why | null;
  /** Other facts about the delivery, such as a limited priority or a process in quarantine. */
  notes: string[];
}

/** A receiver that does not match the broadcast. */
export interface Unlisted {
  /** The receiver, as `package/Name`. */
  receiver: string;
  /** The reason for the miss, such as `action`, `package` or `user`. */
  reason: string;
  /** Whether the receiver nearly matched, so that the miss is probably a mistake. */
  nearMiss: boolean;
  /** Why the receiver does not match, and how to make it match. */
  why: Why;
}

/** Which receivers would receive a broadcast, in what order, and why the others would not. */
export interface Explanation {
  /** The intent's action. */
  action: string;
  /** The sending package, or `host`. */
  sender: string;
  /** Whether the broadcast would be delivered to one receiver at a time. */
  ordered: boolean;
  /** The reason why the send itself would be refused. */
  rejected: string | null;
  /**
   * The explanation of a problem with the whole broadcast, such as a refusal, or `null` if there is no such problem.
   */
  why: Why | null;
  /** The receivers that match, in delivery order. Those without a `reason` would receive the broadcast. */
  deliveries: Planned[];
  /** The receivers that do not match, near misses first. */
  missed: Unlisted[];
}

/** A host name and an optional port. A host that starts with `*` matches any host that ends with the rest. */
export interface Authority {
  /** The host name, or `*` followed by a suffix. */
  host: string;
  /** The port. By default, any port matches. */
  port?: number;
}

/** Selects the intents that a receiver receives. */
export interface Filter {
  /** The actions that the filter accepts. There are no wildcards. */
  actions: string[];
  /** The accepted hosts and ports of the data URI. They are tested only if the filter has `schemes`. */
  authorities?: Authority[];
  /** The categories that an intent may have. An intent with any other category does not match. */
  categories?: string[];
  /**
   * Tests on the intent's extras, all of which must pass. Each key is a path, such as `repository.private`. Each value
   * is the value that the extra must equal, or a list of accepted values.
   */
  extras?: Extras;
  /** Patterns for the path of the data URI. They are tested only if the filter has `authorities`. */
  paths?: Record<string, string>[];
  /** The receiver's priority. Receivers with a higher priority are called first. The default is 0. */
  priority?: number;
  /** The accepted schemes of the intent's data URI, such as `https`. */
  schemes?: string[];
  /** Patterns for the scheme-specific part of the data URI: everything after the scheme, up to any `#`. */
  ssps?: Record<string, string>[];
  /** The accepted MIME types, such as `text/plain` or `image/*`. */
  types?: string[];
}

/**
 * A description of an event: an action that names it, and optionally a payload (the extras), a data URI, a MIME type
 * and categories.
 */
export interface Intent {
  /** The name of the event, such as `org.example.MAIL_RECEIVED`. */
  action: string;
  /** The URI of the thing that the event is about, if any. */
  data: string | null;
  /** The MIME type of the data, if any. */
  type: string | null;
  /** The intent's categories. */
  categories: string[];
  /** The package that the intent is restricted to, if any. */
  package: string | null;
  /** The manifest receiver that the intent is addressed to, as `package/Name`, if any. */
  component: string | null;
  /** The intent's payload, as named values. */
  extras: Extras;
  /** The intent's flags, such as `foreground` or `no-abort`. */
  flags: string[];
}

/** The fields that identify a sticky broadcast. Extras and flags are not part of its identity. */
export interface Identity {
  /** The categories that the sticky broadcast was sent with, if any. */
  categories?: string[];
  /** The `component` that the sticky broadcast was sent with, if any. */
  component?: string;
  /** The data URI that the sticky broadcast was sent with, if any. */
  data?: string;
  /** Acts on behalf of `package` or `package@user`. By default the host acts. */
  sender?: string;
  /** The `package` that the sticky broadcast was sent with, if any. */
  package?: string;
  /** The MIME type that the sticky broadcast was sent with, if any. */
  type?: string;
  /** The user that the sticky broadcast was sent to, or `all`. The default is the sender's own user. */
  user?: Users;
}

/** A receiver that has been registered. */
export interface Registered {
  /** The receiver's name. */
  name: string;
  /** The receiver as reports show it: `host/NAME`. */
  receiver: string;
  /** The first matching sticky broadcast, or `null`. Every matching one is also replayed to the receiver. */
  sticky: Intent | null;
}

/** A summary of the package that was installed or updated. */
export interface InstallSummary {
  /** The name of the package. */
  package: string;
  /** The version in the package's manifest, or `null` if the manifest has no version. */
  version: string | null;
  /**
   * The policy's name for the key that signed the package, or else the key's fingerprint. `null` if the package is not
   * signed.
   */
  signer: string | null;
  /** Whether the package replaced an installed version. */
  updated: boolean;
  /**
   * Descriptions of what the package requests, such as permissions, for display to a person. After an update, the list
   * has only the new requests.
   */
  asks: string[];
}

/** An installed package. */
export interface Package {
  /** The package's name. */
  name: string;
  /** The version in the package's manifest. */
  version: string | null;
  /** Whether the policy marks the package as a system package. */
  system: boolean;
  /** Whether the package is stopped. */
  stopped: boolean;
  /** Whether the package is suspended. */
  suspended: boolean;
  /** The names of the receivers that the manifest declares. */
  receivers: string[];
  /** The names of the manifest receivers that are disabled. */
  disabled: string[];
  /** The permissions that the package requests and also holds. */
  permissions: string[];
  /** The name that the policy gives to the key that signed the package, or else the key's fingerprint. */
  signer: string | null;
  /** The public key that signed the package, in the format of an SSH `.pub` file. */
  key: string | null;
}

/** A process, which is an instance of a plugin, and its queue of calls (its mailbox). */
export interface ProcessInfo {
  /**
   * The name of the process: `package`, followed by `:name` for a named process and `@user` for a user other than 0. A
   * receiver that the application registered appears as `host/Name`.
   */
  name: string;
  /** Whether the process has a running instance. */
  running: boolean;
  /** Whether the process is running a call. */
  busy: boolean;
  /**
   * Whether the process is waiting for free memory or a free process slot, either to start a call or to grow its memory
   * during one.
   */
  waiting: boolean;
  /** Whether the process is in quarantine. */
  quarantined: boolean;
  /** The number of queued calls in each non-empty lane. */
  queued: Record<string, number>;
  /** The number of async deliveries: those whose call has returned, but which the receiver has not finished yet. */
  asyncDeliveries: number;
  /** The number of pending timers. */
  timers: number;
  /** The size of the process's WebAssembly memories and tables, in bytes. */
  memory: number;
}

/** A receiver that was registered at run time. */
export interface RegistrationInfo {
  /** The receiver, as `package/Name`. */
  receiver: string;
  /** The user whose broadcasts the receiver receives, or all users. */
  user: Users;
  /** Whether other packages can send broadcasts to the receiver. */
  exported: boolean;
  /** The permission that senders must hold, if any. */
  permission: string | null;
  /** The receiver's filters. */
  filters: Filter[];
}

/** A sticky broadcast, which the host keeps for receivers that register later. */
export interface StickyInfo {
  /** The intent that was sent. */
  intent: Intent;
  /** The sender, which owns the sticky broadcast. */
  sender: string;
  /** The user that the broadcast is for. */
  user: Users;
}

/** A package that failed to load, on a host that was started with the keep-going option. */
export interface UnloadedPackage {
  /**
   * The package's name, or the path of its manifest if the name is unknown or already in use. `uninstall` accepts
   * either.
   */
  name: string;
  /** The path of the package's manifest. */
  file: string | null;
  /** The cause of the failure, and the fix. Control characters are already escaped. */
  error: string;
  /**
   * Whether the package's receivers are known, because only its component is unusable. If true, deliveries to them fail
   * as `start`. If false, every fail-closed broadcast is aborted.
   */
  listed: boolean;
}

/** The counts of all broadcasts with one action, and of their deliveries. */
export interface Totals {
  /**
   * The number of broadcasts that have ended. Replays of sticky broadcasts are not counted here, but their deliveries
   * are counted in the other fields.
   */
  sent: number;
  /** The number of broadcasts that ended without a successful delivery. */
  unreceived: number;
  /** The number of broadcasts that the host rejected. */
  rejected: number;
  /** The number of deliveries that succeeded. */
  delivered: number;
  /** The number of deliveries that were skipped. */
  skipped: number;
  /** The number of deliveries that failed. */
  failed: number;
}

/** The state of the bridge, which connects the host to other machines. */
export interface BridgeStatus {
  /** This host's node name. */
  node: string;
  /** The group that this node belongs to, if any. */
  group: string | null;
  /** Whether the bridge is connected to the NATS server. */
  connected: boolean;
  /** The `host:port` of the NATS server, while the bridge is connected. */
  server: string | null;
  /** The number of stored messages that this node has not acknowledged yet. */
  lag: number | null;
  /** The error that is preventing the bridge from working, if any. */
  problem: string | null;
}

/** A snapshot of the host's state. */
export interface Dump {
  /** Whether the host has booted. */
  booted: boolean;
  /** The running users. */
  users: number[];
  /** The installed packages, sorted by name. */
  packages: Package[];
  /** The processes that are running, have queued deliveries or are in quarantine, sorted by name. */
  processes: ProcessInfo[];
  /** The receivers that were registered at run time, oldest first. */
  registrations: RegistrationInfo[];
  /** The sticky broadcasts, oldest first. */
  stickies: StickyInfo[];
  /** The number of broadcasts that are in progress. */
  unfinished: number;
  /** The number of entries in each non-empty lane of the serial queue. */
  serialQueue: Record<string, number>;
  /** The packages that failed to load, if the host was started with the keep-going option. */
  unloaded: UnloadedPackage[];
  /** Whether the host persists installs, grants and package states in its state folder. */
  remembers: boolean;
  /** Problems with the state folder: damage, changes that could not be stored, or erased data that is still on disk. */
  stateProblems: string[];
  /** The reports of the last 256 finished broadcasts, oldest first. There are fewer if they hold over 16 MiB. */
  history: Report[];
  /** The counts of broadcasts and deliveries, by action. */
  totals: Record<string, Totals>;
  /** The status of the connection to other machines, or `null` if the policy has no `[bridge]`. */
  bridge: BridgeStatus | null;
}

/** The state of a host at one moment. */
export interface Snapshot {
  /** Whether the host has booted. */
  booted: boolean;
  /** The running users. */
  users: number[];
  /** The installed packages, sorted by name. */
  packages: Package[];
  /** The processes that are running, have queued deliveries or are in quarantine, sorted by name. */
  processes: ProcessInfo[];
  /** The receivers that were registered at run time, oldest first. */
  registrations: RegistrationInfo[];
  /** The sticky broadcasts, oldest first. */
  stickies: StickyInfo[];
  /** The number of broadcasts that are in progress. */
  unfinished: number;
  /** The number of entries in each non-empty lane of the serial queue. */
  serialQueue: Record<string, number>;
  /** The packages that failed to load, if the host was started with the keep-going option. */
  unloaded: UnloadedPackage[];
}

/** A line of the log of changes. */
export interface LoggedChange {
  /** The time in UTC, in the format of RFC 3339. */
  at: string;
  /** Who made the change: a user id, `the application` or `a watched file`. */
  by: string;
  /** A word such as `install` or `revoke`. */
  change: string;
  /** The package that was changed. It is empty for a change to a user. */
  package: string;
  /** The version, permission, receiver or user that the change applies to. */
  detail: string;
}

/** Something that happened in the host. Its `kind` decides which other fields it has. Later releases may add kinds. */
export type Event =
  | {
      /** The host refused a send. */
      kind: "rejected";
      /** The name of the sending package, or `host`. */
      sender: string;
      /** The broadcast's action, truncated to 256 bytes. */
      action: string;
      /** Why the send was refused, such as `protected`. */
      reason: string;
    }
  | {
      /** A delivery finished, failed or was skipped. */
      kind: "delivery-ended";
      /** The `id` of the broadcast's report. */
      broadcast: number;
      /** The broadcast's action. */
      action: string;
      /** The receiver, as `package/Name`. */
      receiver: string;
      /** How the delivery ended: `delivered`, `skipped` or `failed`. */
      state: "delivered" | "skipped" | "failed";
      /** Why the delivery was skipped or failed, such as `aborted` or `deadline`. `null` if it was delivered. */
      reason: string | null;
      /** Details of a failure, such as the panic message, or `null`. */
      message: string | null;
    }
  | {
      /** The last delivery of a broadcast ended. */
      kind: "broadcast-ended";
      /** The `id` of the broadcast's report. */
      broadcast: number;
      /** The broadcast's action. */
      action: string;
      /** The name of the sending package, or `host`. */
      sender: string;
    }
  | {
      /** A plugin's process is starting. */
      kind: "process-started";
      /** The name of the process: `package`, followed by `:name` and `@user` if the process has them. */
      process: string;
    }
  | {
      /** A plugin's process crashed or was terminated. */
      kind: "process-ended";
      /** The name of the process: `package`, followed by `:name` and `@user` if the process has them. */
      process: string;
      /** Why the process ended: `killed`, `idle`, `evicted`, or the reason for a crash, such as `trap`. */
      reason: string;
      /** Details of a failure, such as the panic message, or `null`. */
      message: string | null;
    }
  | {
      /** A process crashed too often, and will not be started for a while. */
      kind: "quarantined";
      /** The name of the process: `package`, followed by `:name` and `@user` if the process has them. */
      process: string;
    }
  | {
      /** A plugin logged a line outside any delivery, such as in a timer. */
      kind: "log";
      /** The name of the process: `package`, followed by `:name` and `@user` if the process has them. */
      process: string;
      /** The log level: `error`, `warn`, `info`, `debug` or `trace`. */
      level: string;
      /** The logged text. */
      message: string;
    }
  | {
      /** A firewall rule matched a delivery. */
      kind: "firewall";
      /** The name of the firewall rule. */
      rule: string;
      /** `block` if the rule blocked the delivery, or `log` if the rule only logs. */
      reason: "block" | "log";
      /** The name of the sending package, or `host`. */
      sender: string;
      /** The receiver, as `package/Name`. */
      receiver: string;
      /** The broadcast's action, truncated to 256 bytes. */
      action: string;
    }
  | {
      /** A watched file changed. */
      kind: "reload";
      /** The path of the package's file or of the policy. */
      file: string;
      /** Why the file was not reloaded, or `null` if the reload succeeded. */
      message: string | null;
    }
  | {
      /** The subscriber fell too far behind, so events were dropped. */
      kind: "lagged";
      /** The number of dropped events. */
      lost: number;
    };

/** The options for opening a host. */
export interface HostOptions {
  /**
   * The folder for compiled components. Defaults to `WASMCAST_CACHE`, or else `wasmcast` in the user's cache folder.
   * The folder holds native code, so other users must not be able to write to it.
   */
  cache?: Path;
  /**
   * Whether to delay booting until `boot` is called, so that the application can first register receivers and grant
   * permissions.
   * @defaultValue `false`
   */
  deferBoot?: boolean;
  /**
   * Whether to start even if some packages fail to load. Those are listed in the `unloaded` field of `dump`.
   * @defaultValue `false`
   */
  keepGoing?: boolean;
  /**
   * The packages to install: paths of manifests, of package files, or of folders that contain them. By default, the
   * host starts with no packages.
   */
  manifests?: Path | Path[];
  /** The path of the policy file. Without a file or a policy text, the host uses the default policy. */
  policy?: Path;
  /** The policy as a TOML string. It cannot be combined with `policy`. */
  policyText?: string;
  /**
   * Whether to also persist installs, grants, package states and running users in the state folder. Once a folder has
   * persistent settings, every host that opens it uses them.
   * @defaultValue `false`
   */
  remember?: boolean;
  /**
   * The state folder, which keeps plugins' data across restarts. Only one host can use it at a time. By default, the
   * host uses a temporary folder.
   */
  state?: Path;
  /**
   * Whether to reload packages and the policy when their files change.
   * @defaultValue `false`
   */
  watch?: boolean;
}

/** The outcome of one test in a scenario. */
export interface ScenarioOutcome {
  /** The name of the test. */
  name: string;
  /** The path of the scenario file that contains the test. */
  file: string;
  /** The full explanation of the failure, or `null` if the test passed. */
  failure: string | null;
}

/** The result that an ordered broadcast passes from receiver to receiver. */
export interface Result {
  /** The result code, whose meaning the sender and the receivers agree on. The default is 0. */
  code: number;
  /** The result data: an optional string. */
  data: string | null;
  /** The result's extras: named values, which are empty by default. */
  extras: Extras;
}

/**
 * A broadcast that is being delivered to a registered function. It has the fields of the intent, and the result so far.
 *
 * @example
 * ```js
 * import { Host } from "wasmcast";
 *
 * const host = await Host.open();
 * host.register("org.example.UPLOAD", (delivery) => {
 *   if (Number(delivery.extras.size) > 1000) {
 *     delivery.result.data = "too large";
 *     delivery.abort();
 *   }
 * });
 * const { result } = await host.send("org.example.UPLOAD", { extras: { size: 5000 }, ordered: true });
 * console.log(result.aborted, result.data); // Prints: true too large
 * await host.close();
 * ```
 */
export interface Delivery {
  /** The name of the event, such as `org.example.MAIL_RECEIVED`. */
  action: string;
  /** The URI of the thing that the event is about, if any. */
  data: string | null;
  /** The MIME type of the data, if any. */
  type: string | null;
  /** The intent's categories. */
  categories: string[];
  /** The package that the intent is restricted to, if any. */
  package: string | null;
  /** The manifest receiver that the intent is addressed to, as `package/Name`, if any. */
  component: string | null;
  /** The intent's payload, as named values. */
  extras: Extras;
  /** The intent's flags, such as `foreground` or `no-abort`. */
  flags: string[];
  /**
   * A unique string that identifies the broadcast, and is the same for all of its receivers. It is not the numeric `id`
   * of the report.
   */
  id: string;
  /** The name of the sending package, or `host`. */
  sender: string;
  /** The user that the broadcast was sent to, or `"all"`. */
  user: Users;
  /** Whether the broadcast is ordered. Changing the result and aborting only have an effect if it is. */
  ordered: boolean;
  /** Whether this is an earlier sticky broadcast that is being replayed to a new registration. */
  replay: boolean;
  /**
   * The result as the previous receiver left it. In an ordered broadcast, changes to it are passed to the next
   * receiver, and finally to the sender.
   */
  result: Result;
  /**
   * The delivery's W3C trace context, as the value of a `traceparent` header. This is set only if the broadcast is part
   * of a trace.
   */
  traceparent?: string;
  /** The value of the `tracestate` header that belongs to `traceparent`, if there is one. */
  tracestate?: string;
  /**
   * Fires if the host ends the delivery before the function finishes, for example at the policy's deadline. A sender's
   * `timeout` does not fire it.
   */
  signal: AbortSignal;
  /**
   * Vetoes an ordered broadcast, so that the remaining receivers are skipped once this function finishes. This has no
   * effect on an unordered broadcast, or on one with the flag `no-abort`.
   */
  abort(): void;
}

/** A client's answer to a delivery. Omitted parts of the result stay unchanged. */
export interface Edit {
  /**
   * Whether to veto the broadcast.
   * @defaultValue `false`
   */
  abort?: boolean;
  /** The new result code. */
  code?: number;
  /** The new result data. `null` clears the data. */
  data?: string | null;
  /** The new result extras, which replace all previous extras. */
  extras?: Extras;
}
