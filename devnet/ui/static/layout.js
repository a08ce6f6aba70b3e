// Places the nodes. The same network and size always give the same picture.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number}} Size */

const sweeps = 120;

/**
 * Hops from one node to each other. Nodes out of reach get Infinity.
 * @param {number[][]} neighbours @param {number} from
 */
export function distances(neighbours, from) {
  const hops = neighbours.map(() => Infinity);
  hops[from] = 0;
  const queue = [from];
  for (const node of queue) {
    for (const next of neighbours[node].filter((n) => hops[n] === Infinity)) {
      hops[next] = hops[node] + 1;
      queue.push(next);
    }
  }
  return hops;
}

/** @param {string[]} names @param {{nodes: [string, string]}[]} channels */
export function neighboursOf(names, channels) {
  const sets = names.map(() => new Set());
  for (const channel of channels) {
    const [a, b] = channel.nodes.map((name) => names.indexOf(name));
    sets[a].add(b);
    sets[b].add(a);
  }
  return sets.map((set) => /** @type {number[]} */ ([...set]));
}

/**
 * Gives each node's place along the line, if the network is one.
 * @param {number[][]} neighbours
 */
function placesInLine(neighbours) {
  const end = neighbours.findIndex((list) => list.length === 1);
  if (end < 0 || neighbours.some((list) => list.length > 2)) return undefined;
  const places = distances(neighbours, end);
  return places.includes(Infinity) ? undefined : places;
}

/** How many nodes of a line go in one row. @param {number} nodes @param {number} width */
function columnsFor(nodes, width) {
  if (nodes <= 5 && width < 190 * nodes - 110) return 1;
  const rows = Math.ceil(nodes / Math.max(2, Math.floor(width / 135)));
  return Math.ceil(nodes / rows);
}

/** The least height at which the picture can be read. @param {number[][]} neighbours @param {number} width */
export function heightFor(neighbours, width) {
  const n = neighbours.length;
  if (!placesInLine(neighbours)) return Math.min(900, Math.max(400, (n * 11000) / width));
  const columns = columnsFor(n, width);
  return 150 + (Math.ceil(n / columns) - 1) * (columns === 1 ? 150 : 120);
}

/** @param {number[][]} neighbours @param {Size} size @returns {Point[]} */
export function layout(neighbours, size) {
  const places = placesInLine(neighbours);
  if (places) return fit(snake(places, columnsFor(places.length, size.width)), size, 170);
  return separate(fit(stress(neighbours), size, Infinity), size);
}

/** A line folds into rows. @param {number[]} places @param {number} columns */
function snake(places, columns) {
  return places.map((place) => {
    const [row, column] = [Math.floor(place / columns), place % columns];
    return { x: row % 2 ? columns - 1 - column : column, y: row };
  });
}

/**
 * Stress majorization: moves each node to where its distances on the page best
 * match its distances in hops. The first node ends up on the left.
 * @param {number[][]} neighbours
 */
function stress(neighbours) {
  const all = neighbours.map((_, i) => distances(neighbours, i));
  const apart = Math.max(...all.flat().filter(Number.isFinite)) + 1;
  const hops = all.map((row) => row.map((d) => Math.min(d, apart)));
  const far = hops[0].lastIndexOf(Math.max(...hops[0]));
  // Nodes at one distance from the first start on alternate sides of the axis.
  const seen = new Array(apart + 1).fill(0);
  const points = hops[0].map((x, i) => ({ x, y: (seen[x]++ % 2 ? 1 : -1) * (0.5 + i / hops.length) }));
  for (let sweep = 0; sweep < sweeps; sweep++) {
    points.forEach((p, i) => {
      let [x, y, weights] = [0, 0, 0];
      points.forEach((q, j) => {
        if (i === j) return;
        const weight = hops[i][j] ** -2;
        const stretch = hops[i][j] / (Math.hypot(p.x - q.x, p.y - q.y) || 1);
        x += weight * (q.x + stretch * (p.x - q.x));
        y += weight * (q.y + stretch * (p.y - q.y));
        weights += weight;
      });
      [p.x, p.y] = [x / weights, y / weights];
    });
  }
  const angle = Math.atan2(points[far].y - points[0].y, points[far].x - points[0].x);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}

/** Leaves room for the labels. @param {number} nodes */
const marginFor = (nodes) => (nodes > 24 ? { x: 56, top: 24, bottom: 62 } : { x: 80, top: 62, bottom: 88 });

/** @param {Point[]} points @param {Size} size @param {number} maxRow the most pixels for one unit of y */
function fit(points, { width, height }, maxRow) {
  const margin = marginFor(points.length);
  /** @param {number[]} values @param {number} from @param {number} to @param {number} most */
  const scale = (values, from, to, most) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const factor = Math.min(most, (to - from) / (high - low || 1));
    return values.map((value) => (from + to) / 2 + (value - (low + high) / 2) * factor);
  };
  const xs = scale(points.map((p) => p.x), margin.x, width - margin.x, 520);
  const ys = scale(points.map((p) => p.y), margin.top, height - margin.bottom, maxRow);
  return xs.map((x, i) => ({ x, y: ys[i] }));
}

/** Pushes apart the nodes whose labels would overlap. @param {Point[]} points @param {Size} size */
function separate(points, { width, height }) {
  const margin = marginFor(points.length);
  const room = { x: 104, y: 52 };
  for (let sweep = 0; sweep < sweeps; sweep++) {
    for (const p of points) {
      for (const q of points) {
        const gap = Math.hypot((p.x - q.x) / room.x, (p.y - q.y) / room.y);
        if (gap === 0 || gap >= 1) continue;
        p.x += ((p.x - q.x) * (1 / gap - 1)) / 4;
        p.y += ((p.y - q.y) * (1 / gap - 1)) / 4;
      }
      p.x = Math.min(Math.max(p.x, margin.x), width - margin.x);
      p.y = Math.min(Math.max(p.y, margin.top), height - margin.bottom);
    }
  }
  return points;
}
