// tsc must accept this file as an ES module, with the types of real loggers.
import { pino } from "pino";
import { Host } from "wasmcast";
import winston from "winston";

export async function observe(signal: AbortSignal): Promise<[string, number, number, boolean]> {
  for (const logger of [console, pino(), winston.createLogger()]) await Host.open({ logger, logLevel: "debug" });
  const host = await Host.open({ logger: ({ level, fields }) => [level.length, fields.package] });
  // @ts-expect-error
  await Host.open({ logger: "console" });
  await host.send("A", { signal, traceparent: "", extras: { at: new Date() } });
  await Promise.all([host.idle({ signal }), host.events({ signal }).next({ signal }), host.backup(new URL("file:///backup"))]);
  return [await host.metrics(), (await host.totals()).A.sent, (await host.history())[0].id, (await host.snapshot()).booted];
}
