// Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.

/** A whole number travels as an integer, and arrives as a `bigint` only if a `number` cannot hold it. */
export type Value = string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value };
export type Extras = Record<string, Value>;
export type Users = number | "all";
/** A path, or Node's `URL` for a `file:` URL. */
export type Path = string | { href: string; protocol: string };

/** The options of a broadcast. */
export interface SendOptions {
  categories?: string[];
  /** Only this manifest receiver: `package/Name`. */
  component?: string;
  /** A URI. */
  data?: string;
  excludePackages?: string[];
  excludePermissions?: string[];
  extras?: object;
  /** The broadcast is ordered, and a receiver that fails or is gone aborts it. */
  failClosed?: boolean;
  flags?: string[];
  /** Also wait for everything that the broadcast causes, and report it. */
  follow?: boolean;
  /** Send on behalf of `package` or `package@user`, and not as the host. */
  sender?: string;
  /** The result that the first receiver sees. */
  initial?: Partial<Result>;
  ordered?: boolean;
  /** Only this package's receivers. */
  package?: string;
  /** Permissions that a receiver's package must hold. */
  require?: string[];
  sticky?: boolean;
  /** For the whole broadcast. Each delivery that has not ended by then fails as `expired`. In milliseconds. */
  timeout?: number;
  type?: string;
  user?: Users;
}

/** One line of a guest's output. */
export interface LogLine {
  level: "error" | "warn" | "info" | "debug" | "trace";
  text: string;
}

/** A decision in words: what decided, where that is written, and what would change it. */
export interface Why {
  text: string;
  /** The `file:line` of the manifest or policy that decided, if one did. */
  at: string | null;
  fix: string | null;
}

/** What became of one receiver's delivery. */
export interface DeliveryReport {
  receiver: string;
  action: string;
  /** The `id` of the delivery's broadcast. */
  broadcast: number;
  sender: string;
  /** How far down the cascade the broadcast was sent. */
  depth: number;
  state: "delivered" | "skipped" | "failed";
  /** A word such as `aborted` or `deadline`. */
  reason: string | null;
  /** Whether the delivery had to start its process. */
  cold: boolean;
  fuel: number;
  /** The time from the send until the delivery started or was skipped. */
  waitedUs: number;
  durationUs: number;
  logs: LogLine[];
  /** More on a failure, such as the panic message. */
  message: string | null;
  /** The rule behind a skip. */
  why: Why | null;
}

/** The result of a broadcast. Receivers change it only in an ordered broadcast. */
export interface FinalResult {
  code: number;
  data: string | null;
  extras: Extras;
  /** Whether a receiver vetoed the broadcast, or a fail-closed chain broke. */
  aborted: boolean;
  /** Whether a later broadcast replaced this one before it started. */
  cancelled: boolean;
}

/** A crash in a timer or a result callback, which fails no delivery. */
export interface Crash {
  process: string;
  callback: "timer" | "result";
  reason: string;
  /** The panic message or the like, with control characters escaped. */
  message: string;
}

/** What became of a broadcast. */
export interface Report {
  /** The broadcast's number on this host, from 1. */
  id: number;
  action: string;
  sender: string;
  user: Users;
  ordered: boolean;
  /** Whether this was a sticky broadcast that was replayed to a new registration. */
  replay: boolean;
  /** When the broadcast was sent, counted from the host's start. */
  sentAtUs: number;
  /** The time from the send to the end of the last delivery. */
  durationUs: number;
  /** Whether the bridge stored the broadcast, if the policy exports it. */
  stored: boolean | null;
  /** With `follow`, the deliveries of the broadcasts that it caused come after its own. */
  deliveries: DeliveryReport[];
  result: FinalResult;
  /** Only with `follow`: the timers and result callbacks that crashed in the packages that it reached. */
  crashes?: Crash[];
}

/** A receiver that matches. */
export interface Planned {
  receiver: string;
  action: string;
  state: "would-deliver" | "skipped";
  reason: string | null;
  priority: number;
  cold: boolean;
  fuel: number;
  why: Why | null;
  notes: string[];
}

/** A receiver that does not match. */
export interface Unlisted {
  receiver: string;
  reason: string;
  /** Whether the receiver nearly matched, so that the miss is probably a mistake. */
  nearMiss: boolean;
  why: Why;
}

/** Who would get a broadcast, in what order, and why the others would not. */
export interface Explanation {
  action: string;
  sender: string;
  ordered: boolean;
  /** The reason for which the send itself would be refused. */
  rejected: string | null;
  why: Why | null;
  /** The receivers that match, in order. Those without a `reason` would get the broadcast. */
  deliveries: Planned[];
  /** The receivers that do not match, near misses first. */
  missed: Unlisted[];
}

/** A host, or `*` and a suffix, and perhaps a port. */
export interface Authority {
  host: string;
  port?: number;
}

/** Which intents a receiver wants. The answers are Android's, quirks included. */
export interface Filter {
  actions: string[];
  /** Tested only if there are schemes. */
  authorities?: Authority[];
  categories?: string[];
  /** For each path through the extras, such as `repository.private`, a value or a list of them. All must hold. */
  extras?: Extras;
  /** Tested only if there are authorities. */
  paths?: Record<string, string>[];
  /** Higher goes first. */
  priority?: number;
  schemes?: string[];
  /** Patterns for the scheme-specific part. */
  ssps?: Record<string, string>[];
  /** MIME types, such as `text/plain` or `image/*`. */
  types?: string[];
}

/** What happened: an action, with data and extras. */
export interface Intent {
  action: string;
  data: string | null;
  type: string | null;
  categories: string[];
  package: string | null;
  component: string | null;
  extras: Extras;
  flags: string[];
}

/** The identity of a sticky broadcast: the parts that tell it from another. */
export interface Identity {
  categories?: string[];
  component?: string;
  data?: string;
  sender?: string;
  package?: string;
  type?: string;
  user?: Users;
}

/** A receiver that has been registered. */
export interface Registered {
  name: string;
  /** `host/NAME`, as reports show it. */
  receiver: string;
  /** The first sticky broadcast that matched. All that match are also replayed to the receiver. */
  sticky: Intent | null;
}

/** What an install or an update did. */
export interface InstallSummary {
  package: string;
  version: string | null;
  /** The policy's name for the key that signed the package, or else the key's fingerprint. */
  signer: string | null;
  /** Whether it replaced an installed version. */
  updated: boolean;
  /** What the package asks for, in words. After an update, this lists only what is new. */
  asks: string[];
}

/** An installed package. */
export interface Package {
  /** The package's name. */
  name: string;
  /** The version that its manifest states. */
  version: string | null;
  /** Whether the policy marks the package as `system`. */
  system: boolean;
  /** Whether the package is stopped. */
  stopped: boolean;
  /** Whether the package is suspended. */
  suspended: boolean;
  /** The names of its manifest receivers. */
  receivers: string[];
  /** The names of its manifest receivers that are disabled. */
  disabled: string[];
  /** The permissions that the package both asks for and holds. */
  permissions: string[];
  /** The policy's name for the key that signed the package, or else the key's fingerprint. */
  signer: string | null;
  /** The public key that signed the package, as a `.pub` file has it. */
  key: string | null;
}

/** A process and its mailbox. */
export interface ProcessInfo {
  /** `package`, then `:name` and `@user` if the process has them; or `host/Name`. */
  name: string;
  /** Whether the process has a running instance. */
  running: boolean;
  /** Whether the process is in a call. */
  busy: boolean;
  /** Whether the process waits for room, to begin a call or to grow in one. */
  waiting: boolean;
  /** Whether the process is in quarantine. */
  quarantined: boolean;
  /** The number of waiting calls in each lane that is not empty. */
  queued: Record<string, number>;
  /** The number of deliveries that have gone async. */
  asyncDeliveries: number;
  /** The number of pending timers. */
  timers: number;
  /** The size of its memories and tables, in bytes. */
  memory: number;
}

/** A receiver that was registered at run time. */
export interface RegistrationInfo {
  /** `package/Name`. */
  receiver: string;
  /** The user that the receiver listens to. */
  user: Users;
  /** Whether other packages may reach the receiver. */
  exported: boolean;
  /** A permission that senders must hold. */
  permission: string | null;
  /** The receiver's filters. */
  filters: Filter[];
}

/** A sticky broadcast. */
export interface StickyInfo {
  /** The intent that was sent. */
  intent: Intent;
  /** The sender, which owns the sticky broadcast. */
  sender: string;
  /** The user that the broadcast is for. */
  user: Users;
}

/** A package that did not load, on a host that keeps going. */
export interface UnloadedPackage {
  /** The package's name, or its manifest's file if the name is unknown or taken. `uninstall` accepts either. */
  name: string;
  /** The file of the package's manifest. */
  file: string | null;
  /** What is wrong, and the fix. Control characters are already escaped. */
  error: string;
  /** True if only the component is unusable, so that the package's deliveries fail as `start`. */
  listed: boolean;
}

/** What became of all broadcasts with one action. */
export interface Totals {
  /** Broadcasts that have ended. Replays count only for their deliveries. */
  sent: number;
  /** Broadcasts that ended without any finished delivery. */
  unreceived: number;
  /** Sends that were rejected. */
  rejected: number;
  /** Deliveries that finished. */
  delivered: number;
  /** Deliveries that were skipped. */
  skipped: number;
  /** Deliveries that failed. */
  failed: number;
}

/** The state of the connection to other machines. */
export interface BridgeStatus {
  node: string;
  group: string | null;
  connected: boolean;
  /** The `host:port` of the NATS server, while the bridge is connected. */
  server: string | null;
  /** The stored messages that this node has yet to acknowledge. */
  lag: number | null;
  /** What keeps the bridge from working, if anything does. */
  problem: string | null;
}

/** The host's whole state at one moment. */
export interface Dump {
  /** Whether the host has booted. */
  booted: boolean;
  /** The running users. */
  users: number[];
  /** Installed packages, by name. */
  packages: Package[];
  /** Processes that run, have deliveries queued or are in quarantine, by name. */
  processes: ProcessInfo[];
  /** Registered receivers, oldest first. */
  registrations: RegistrationInfo[];
  /** Sticky broadcasts, oldest first. */
  stickies: StickyInfo[];
  /** The number of broadcasts that are under way. */
  unfinished: number;
  /** The number of entries in each lane of the serial queue that is not empty. */
  serialQueue: Record<string, number>;
  /** Packages that did not load, on a host that keeps going. */
  unloaded: UnloadedPackage[];
  /** Whether the state folder keeps installs, grants and package states. */
  remembers: boolean;
  /** What is wrong with the state folder: damage, changes that are not stored, or erased data that is not deleted. */
  stateProblems: string[];
  /** The reports of the latest 256 broadcasts to have ended, oldest first. */
  history: Report[];
  /** The totals for each action. */
  totals: Record<string, Totals>;
  /** The connection to other machines, if the policy has a `[bridge]`. */
  bridge: BridgeStatus | null;
}

/** A line of the log of changes. */
export interface LoggedChange {
  /** The time in UTC, in the format of RFC 3339. */
  at: string;
  /** Who made the change: a user id, `the application` or `a watched file`. */
  by: string;
  /** A word such as `install` or `revoke`. */
  change: string;
  package: string;
  /** The version, permission, receiver or user that the change applies to. */
  detail: string;
}

/** Something that happened in the host. Its `kind` decides which other fields it has. */
export type Event =
  | { kind: "rejected"; sender: string; action: string; reason: string }
  | { kind: "delivery-ended"; broadcast: number; action: string; receiver: string; state: "delivered" | "skipped" | "failed"; reason: string | null; message: string | null }
  | { kind: "broadcast-ended"; broadcast: number; action: string; sender: string }
  | { kind: "process-started"; process: string }
  | { kind: "process-ended"; process: string; reason: string; message: string | null }
  | { kind: "quarantined"; process: string }
  | { kind: "log"; process: string; level: string; message: string }
  | { kind: "firewall"; rule: string; reason: "block" | "log"; sender: string; receiver: string; action: string }
  | { kind: "reload"; file: string; message: string | null }
  | { kind: "lagged"; lost: number };

/** What a host starts with. */
export interface HostOptions {
  /** The folder for compiled components. */
  cache?: Path;
  /** Wait for a call to `boot`. */
  deferBoot?: boolean;
  /** Start with the packages that load, and set the others aside. */
  keepGoing?: boolean;
  /** Manifests, package files, or folders of them. */
  manifests?: Path | Path[];
  policy?: Path;
  /** The policy's TOML, in place of a file. */
  policyText?: string;
  /** The state folder also keeps installs, grants and package states. */
  remember?: boolean;
  /** The folder for plugins' data. Without it, the data is temporary. */
  state?: Path;
  /** Reload packages and the policy when their files change. */
  watch?: boolean;
}

/** The outcome of one test in a scenario. */
export interface ScenarioOutcome {
  name: string;
  file: string;
  /** The whole explanation, unless the test passed. */
  failure: string | null;
}

/** The result that an ordered broadcast passes from receiver to receiver. */
export interface Result {
  code: number;
  data: string | null;
  extras: Extras;
}

/** One delivery to a registered receiver. */
export interface Delivery {
  action: string;
  data: string | null;
  type: string | null;
  categories: string[];
  package: string | null;
  component: string | null;
  extras: Extras;
  flags: string[];
  /** The broadcast's id, which is the same for all of its receivers. */
  id: string;
  sender: string;
  user: Users;
  ordered: boolean;
  /** Whether this is a sticky broadcast that is replayed to a new registration. */
  replay: boolean;
  /** The result so far. */
  result: Result;
  /** Fires if the call is ended first, as at the policy's deadline. A sender's `timeout` does not end it. */
  signal: AbortSignal;
  /** Vetoes an ordered broadcast. */
  abort(): void;
}

/** A client's answer to a delivery. The parts that it leaves out stay as they are. */
export interface Edit {
  abort?: boolean;
  code?: number;
  data?: string | null;
  extras?: Extras;
}
