// This configuration covers the whole project. From the project's root, run: eslint --config guest-sdk/eslint.config.js
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/.wasmcast/", "**/target/", "**/sdk/", "tests/released/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { files: ["host/bindings/node/**/*.{js,cjs}"], languageOptions: { sourceType: "commonjs", globals: globals.node } },
];
