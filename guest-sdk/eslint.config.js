// For the whole project. From its root: eslint --config guest-sdk/eslint.config.js
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/.wasmcast/", "**/target/", "**/sdk/", "tests/released/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
];
