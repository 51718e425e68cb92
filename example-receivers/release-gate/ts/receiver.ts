// Vetoes a release that is not newer than the one in the registry.
import semver from "semver";
import { config, receiver, store } from "./sdk/wasmcast-guest.js";

type Release = { package: string; version: string };

async function latestVersion(name: string): Promise<string | undefined> {
  const response = await fetch(`${config("registry")}/packages/${name}`, { signal: AbortSignal.timeout(2000) });
  if (response.status === 404) return undefined;
  if (!response.ok) throw new Error(`the registry answered with the status ${response.status}`);
  return (await response.json()).latest;
}

receiver("Gate", async (delivery) => {
  const release = delivery.intent.at("release") as Release;
  const version = new semver.SemVer(release.version);
  delivery.editResult({ extras: { attempts: store.increment(`attempts/${delivery.intent.at("author.login")}`) } });

  const latest = await latestVersion(release.package);
  if (latest !== undefined && semver.lte(version, latest)) {
    delivery.editResult({ data: `${version} is not newer than ${latest}` });
    delivery.abort();
  }
});
