// Replays frames at a pace that a person can follow: a real payment is over in
// milliseconds. All that the page shows comes from the player's state.
import { apply } from "./apply.js";
/** @import { Frame, State, Step } from "./types.js" */

// With more steps than this waiting, new payments are not replayed.
const maxBacklog = 30;
// After this many hops of one phase, the rest of it goes faster.
const slowHops = 3;

/**
 * @typedef {object} Audience
 * @property {() => void} redraw
 * @property {(step: Step, ms: number) => void} begin A step starts, and lasts that long.
 */

export class Player {
  /** @type {State | undefined} */
  state;
  /** The step being shown. @type {Step | undefined} */
  current;
  /** How many payments were left out since the player was last idle. */
  skipped = 0;
  paceMs = 0;
  paused = false;

  /** @type {{steps: Step[], state: State}[]} */
  #queue = [];
  #audience;
  #timer = 0;
  #lastKind = "";
  #hops = 0;

  /** @param {Audience} audience */
  constructor(audience) {
    this.#audience = audience;
  }

  /** @param {Frame} frame */
  add({ steps = [], skipped = 0, state }) {
    if (!state) return;
    if (state.id !== this.state?.id) {
      clearTimeout(this.#timer);
      [this.#queue, this.current, this.state, steps] = [[], undefined, state, []];
    }
    const waiting = this.#queue.flatMap((frame) => frame.steps);
    if (waiting.length > maxBacklog) {
      const known = new Set([undefined, ...waiting.map((step) => step.payment_hash)]);
      skipped += new Set(steps.map((step) => step.payment_hash).filter((hash) => !known.has(hash))).size;
      steps = steps.filter((step) => known.has(step.payment_hash));
    }
    this.skipped = (this.current ? this.skipped : 0) + skipped;
    const last = this.#queue.at(-1);
    if (last && !steps.length) last.state = state;
    else this.#queue.push({ steps, state });
    if (!this.current) this.next();
  }

  /** Ends the current step, and begins the next if there is one. */
  next() {
    this.#advance();
    while (this.current && !this.paceMs && !this.paused) this.#advance();
    this.#schedule();
  }

  /** Jumps to the present. */
  skip() {
    while (this.current) this.#advance();
    this.#schedule();
  }

  /** @param {boolean} paused */
  pause(paused) {
    this.paused = paused;
    this.#schedule();
  }

  #advance() {
    this.current = undefined;
    while (this.#queue.length && !this.#queue[0].steps.length) this.state = this.#queue.shift()?.state;
    const frame = this.#queue[0];
    const step = frame?.steps.shift();
    if (!step || !this.state) return;
    this.#hops = step.kind === this.#lastKind ? this.#hops + 1 : 0;
    this.#lastKind = step.kind;
    this.current = step;
    const height = (this.state.height = Math.max(this.state.height, step.height));
    this.state.transactions = frame.state.transactions.filter((tx) => (tx.height || frame.state.height) <= height);
    apply(this.state, step);
    this.#audience.begin(step, this.#duration());
  }

  // The first hop of a phase has the most to read.
  #duration() {
    return this.paceMs * (this.#hops === 0 ? 1.25 : this.#hops < slowHops ? 0.7 : 0.2);
  }

  #schedule() {
    clearTimeout(this.#timer);
    if (this.current && !this.paused) this.#timer = setTimeout(() => this.next(), this.#duration());
    this.#audience.redraw();
  }
}
