// tsc must accept this file as CommonJS, and see one `Host` for `require` and `import`.
import wasmcast = require("wasmcast");

export async function use(options: wasmcast.SendOptions): Promise<wasmcast.Report> {
  const host: wasmcast.Host = await (await import("wasmcast")).Host.open();
  // @ts-expect-error
  await host.send("A", { signal: true });
  return host.send("A", options);
}
