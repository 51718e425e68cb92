// An error as the report shows it: its causes, and the author's lines.

const MOST_FRAMES = 16;
const MOST_CAUSES = 8;

/**
 * For each line of the bundle, the number of its file and its line there.
 * @typedef {{ files: string[], lines: string }} Origins
 */

/** Rewrites each place in the bundle that `text` names. @param {string} text @param {Origins | undefined} origins */
export function locate(text, origins) {
  const lines = origins?.lines.split(",") ?? [];
  return text.replace(/[^\s@(]*bundle\.js:(\d+):\d+/g, (place, line) => {
    const [file, ownLine] = lines[line - 1]?.split(":") ?? [];
    return ownLine ? `${origins?.files[Number(file)]}:${ownLine}` : place;
  });
}

/** @param {string} frame */
export const isOwnFrame = (frame) => frame !== "" && !/sdk\/|initializer\.js|bundle\.js|self-hosted/.test(frame);

/** @param {any} error @returns {string} */
function describeOne(error) {
  if (!(error instanceof Error)) return typeof error === "object" ? `thrown: ${show(error)}` : String(error);
  const stack = locate(error.stack ?? "", /** @type {any} */ (globalThis).wasmcastOrigins);
  const frames = stack.split("\n").filter(isOwnFrame).slice(0, MOST_FRAMES);
  // Without any, the host would show the engine's own.
  return [String(error), ...(frames.length ? frames : ["an unknown line"])].join("\n  at ");
}

/** @param {unknown} error */
export function describe(error) {
  /** @type {any[]} */ const errors = [error];
  for (let index = 0; index < errors.length && errors.length < MOST_CAUSES; index++) {
    const { cause, errors: parts } = errors[index] instanceof Error ? errors[index] : /** @type {any} */ ({});
    errors.push(...(Array.isArray(parts) ? parts.slice(0, MOST_CAUSES) : []), ...(cause === undefined ? [] : [cause]));
  }
  return errors.map(describeOne).join("\ncaused by ");
}

/** Any value, for a line of the log. @param {unknown} value @returns {string} */
export function show(value) {
  if (value instanceof Error) return describe(value);
  if (typeof value !== "object") return String(value);
  try {
    return JSON.stringify(value, (_, part) => {
      if (part instanceof Map || part instanceof Set) return [...part];
      return typeof part === "bigint" ? `${part}` : part;
    });
  } catch {
    return Object.prototype.toString.call(value);
  }
}
