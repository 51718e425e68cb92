// Run by `wasmcast build` in the package's folder, with the path of the component to write.
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";
import { bundle } from "./bundle.js";
import { isOwnFrame, locate } from "./crashes.js";

/** @returns {Promise<{ path: string, origins?: import("./crashes.js").Origins }>} */
async function prepareSource() {
  const esbuild = await import("esbuild").catch(() => undefined);
  if (!esbuild) {
    const fix = "run `npm install --save-dev esbuild` in the package";
    if (!existsSync("receiver.js")) throw new Error(`TypeScript needs a bundler\nhelp: ${fix}`);
    console.error(`warning: npm packages cannot be imported, and a rejection that nobody awaits goes unseen; ${fix}`);
    return { path: "sdk/entry.js" };
  }
  const bundled = await bundle(esbuild);
  await mkdir(".wasmcast", { recursive: true });
  await writeFile(".wasmcast/.gitignore", "*\n");
  await writeFile(bundled.path, bundled.code);
  return bundled;
}

/** The engine's account of an error at the top level, without its own frames. @param {string} message */
function tidy(message) {
  const [thrown] = message.split(/\n+(?:Error: the `componentize.wizer`|Caused by:)/);
  const lines = thrown.split("\n").filter((line) => !/@.*:\d+/.test(line) || isOwnFrame(line));
  if (thrown.includes("property name in regular expression")) {
    lines.push("help: the engine lacks Unicode's tables, so `\\p{…}` cannot be used; list the ranges, or take another library");
  }
  return lines.join("\n");
}

const { componentize } = await import("@bytecodealliance/componentize-js").catch((error) => {
  console.error(`${error.message}\nhelp: run \`npm install\` in the package, to get @bytecodealliance/componentize-js`);
  process.exit(2);
});

let source;
try {
  source = await prepareSource();
  const options = {
    sourcePath: resolve(source.path),
    witWorld: await readFile("sdk/wit/receiver.wit", "utf8"),
    worldName: "receiver",
  };
  const { component } = await componentize({ ...options, disableFeatures: ["http", "fetch-event"] });
  await writeFile(process.argv[2], component);
} catch (error) {
  console.error(tidy(locate(error instanceof Error ? error.message : `${error}`, source?.origins)));
  process.exit(1);
}
