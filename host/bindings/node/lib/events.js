// The iterator that `Host.events` returns. An event is taken only by a read that returns it, so an aborted read loses
// nothing.
"use strict";
const { onAbort, throwIfAborted } = require("./abort.js");
const { decode } = require("./decode.js");
const { Refused } = require("./errors.js");

/** @param {InstanceType<typeof import("./link.js").Link>} link @param {AbortSignal} [lifetime] */
function subscribe(link, lifetime) {
  const subscription = link.callNow("subscribe");
  /** The pending reads, oldest first. @type {Set<{ resolve: (result: object) => void, reject: (error: unknown) => void }>} */
  const reads = new Set();
  /** The events that have been taken from the host but not read, newest first. @type {unknown[]} */
  let unread = [];
  let [isWaiting, hasEnded, isClosed] = [false, false, false];

  function answerReads() {
    for (const read of reads) {
      if (unread.length === 0) unread = link.session.takeEvents(subscription).reverse();
      if (unread.length === 0 && !hasEnded) return void waitForEvents();
      read.resolve({ done: unread.length === 0, value: decode(unread.pop()) });
      reads.delete(read);
    }
  }

  async function waitForEvents() {
    if (isWaiting) return;
    isWaiting = true;
    try {
      if (!(await link.start(link.session.waitForEvents(subscription)))) hasEnded = true;
    } catch (error) {
      hasEnded = true;
      if (!(error instanceof Refused)) reads.forEach(({ reject }) => reject(error));
    }
    isWaiting = false;
    answerReads();
  }

  /** @param {(AbortSignal | undefined)[]} signals */
  async function read(signals) {
    signals.forEach(throwIfAborted);
    /** @type {(() => void)[]} */
    let stops = [];
    const answer = new Promise((resolve, reject) => {
      const pending = { resolve, reject };
      stops = signals.flatMap((signal) => (signal ? onAbort(signal, () => reads.delete(pending) && reject(signal.reason)) : []));
      reads.add(pending);
      answerReads();
    });
    return link.wait(answer).finally(() => stops.forEach((stop) => stop()));
  }

  async function close() {
    [isClosed, hasEnded, unread] = [true, true, []];
    link.session.unsubscribe(subscription);
    answerReads();
    return { done: true, value: undefined };
  }

  return {
    /** `yield*` passes on what its own caller gave, so other values are no mistake. @param {{ signal?: AbortSignal }} [options] */
    async next(options) {
      try {
        return await read(isClosed ? [] : [lifetime, options?.signal]);
      } catch (error) {
        // A `for await` loop does not call `return` after a rejection.
        if (lifetime?.aborted) close();
        throw error;
      }
    },
    return: close,
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

module.exports = { subscribe };
