// Run by `wasmcast build` in the package's folder, with the path of the component to write.
import { readFile, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";

const { componentize } = await import("@bytecodealliance/componentize-js").catch((error) => {
  console.error(`${error.message}\nhelp: run \`npm install\` in the package, to get @bytecodealliance/componentize-js`);
  process.exit(2);
});

try {
  const options = {
    sourcePath: resolve("sdk/entry.js"),
    witWorld: await readFile("sdk/wit/receiver.wit", "utf8"),
    worldName: "receiver",
  };
  const { component } = await componentize({ ...options, disableFeatures: ["http", "fetch-event"] });
  await writeFile(process.argv[2], component);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}
