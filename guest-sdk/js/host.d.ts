// The generated bindings. Only the helper sees them, and it converts what they carry.
declare module "wasmcast:receiver/host@1.0.0" {
  export function getResult(delivery: bigint): any;
  export function setResult(delivery: bigint, edited: object): void;
  export function abort(delivery: bigint): void;
  export function goAsync(delivery: bigint): void;
  export function finish(delivery: bigint): void;
  export function broadcastId(delivery: bigint): string | undefined;
  export function setTimer(milliseconds: bigint): bigint;
  export function cancelTimer(timer: bigint): void;
  export function send(broadcast: object): void;
  export function sendOrdered(broadcast: object, initial: object, failClosed: boolean): bigint;
  export function register(registration: object): any;
  export function unregister(name: string): void;
  export function peek(filter: object): any;
  export function removeSticky(identity: object, users: object): void;
  export function config(key: string): string | undefined;
  export function crash(message: string): never;
}
