// Talks to the server.
/** @import { Frame, Result } from "./types.js" */

const retryMs = 1000;

/**
 * Hands over each frame, and connects again whenever the stream breaks.
 * @param {(frame: Frame) => void} onFrame
 */
export function subscribe(onFrame) {
  const stream = new EventSource("api/stream");
  stream.onmessage = (message) => onFrame(JSON.parse(message.data));
  stream.onerror = () => {
    // On its own, EventSource gives up for good after an HTTP error.
    stream.close();
    onFrame({ problem: "gpnet ui is not answering. The page will catch up when it does." });
    setTimeout(() => subscribe(onFrame), retryMs);
  };
}

/**
 * Runs an action, or throws the reason why it failed.
 * @param {"pay" | "mine" | "misbehave"} action @param {object} request @returns {Promise<Result>}
 */
export async function post(action, request) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) };
  const response = await fetch(`api/${action}`, options).catch(() => {
    throw new Error("gpnet ui is not answering");
  });
  const result = await response.json().catch(() => ({ error: `the server answered ${response.status}` }));
  if (result.error) throw new Error(result.error);
  if (result.status === "failed") throw new Error(`The payment failed: ${result.failure_reason}`);
  return result;
}
