/** @import { Point } from "./layout.js" */

/** The course of a channel between the rims of its two nodes. */
export class Curve {
  /**
   * @param {Point} a @param {Point} b @param {number} radius of a node
   * @param {number} bend how far its middle lies to the side, to keep parallel channels apart
   * @param {Point} centre of the picture
   */
  constructor(a, b, radius, bend, centre) {
    const span = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    /** The unit vector from a to b. */
    this.way = { x: (b.x - a.x) / span, y: (b.y - a.y) / span };
    // Down, or to the right of an upright channel.
    const flip = Math.abs(this.way.x) > 0.05 ? Math.sign(this.way.x) : -Math.sign(this.way.y);
    /** The unit vector to the side of positive offsets. */
    this.side = { x: -this.way.y * flip, y: this.way.x * flip };
    this.bend = bend;
    const aboveCentre = Math.abs(this.way.y) > 0.05 && Math.abs(this.way.x) > 0.05 && (a.y + b.y) / 2 < centre.y;
    /** The sign of the side with the most room: away from a parallel channel, or else from the centre. */
    this.outside = Math.sign(bend) || (aboveCentre ? -1 : 1);
    this.length = span - 2 * radius;
    this.control = { x: (a.x + b.x) / 2 + this.side.x * 2 * bend, y: (a.y + b.y) / 2 + this.side.y * 2 * bend };
    this.from = toward(a, this.control, radius);
    this.to = toward(b, this.control, radius);
  }

  /** SVG path data. */
  get path() {
    return `M${pair(this.from)} Q${pair(this.control)} ${pair(this.to)}`;
  }

  /** @param {number} t from 0 to 1 @param {number} [offset] pixels to the side @returns {Point} */
  at(t, offset = 0) {
    /** @param {"x" | "y"} axis */
    const along = (axis) =>
      (1 - t) ** 2 * this.from[axis] + 2 * t * (1 - t) * this.control[axis] + t ** 2 * this.to[axis] + this.side[axis] * offset;
    return { x: along("x"), y: along("y") };
  }

  /** The slope at t in degrees, such that text along it is never upside down. @param {number} t */
  slope(t) {
    const [p, q] = [this.at(t - 0.01), this.at(t + 0.01)];
    return (Math.atan((q.y - p.y) / (q.x - p.x)) * 180) / Math.PI;
  }
}

/** @param {Point} p @param {Point} goal @param {number} distance */
function toward(p, goal, distance) {
  const share = distance / (Math.hypot(goal.x - p.x, goal.y - p.y) || 1);
  return { x: p.x + (goal.x - p.x) * share, y: p.y + (goal.y - p.y) * share };
}

/** @param {Point} p */
const pair = (p) => `${p.x.toFixed(1)},${p.y.toFixed(1)}`;
