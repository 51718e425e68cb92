// How the host's refusals become exceptions.

/** The host refused a request. `reason` is a word such as `protected` or `quota`. */
export class Refused extends Error {
  name = "Refused";

  /** @param {string} reason */
  constructor(reason) {
    super(reason);
    this.reason = reason;
  }
}

/** @template T @param {() => T} request */
export function ask(request) {
  try {
    return request();
  } catch (error) {
    const refusal = /** @type {any} */ (error)?.payload;
    throw refusal ? new Refused(refusal.val ?? refusal.tag) : error;
  }
}
