// Draws the network, and sends a token along the channel of the current step.
import { describe } from "./captions.js";
import { drawChannel, drawLock, holds } from "./channel.js";
import { Curve } from "./curve.js";
import { byId, classes, fill, html } from "./dom.js";
import { nameOf, signed } from "./format.js";
import { heightFor, layout, neighboursOf } from "./layout.js";
import { holdGain, underRent } from "./rent.js";
/** @import { Point } from "./layout.js" */
/** @import { ChannelState, State, Step } from "./types.js" */

const graph = byId("graph");
const token = byId("token");
const calm = matchMedia("(prefers-reduced-motion: reduce)");

// A channel needs this many pixels for exact figures, or else for rounded ones.
const exactLength = 175;
const roughLength = 84;
// A card with rent and stakes needs a drawing this high.
const rentHeight = 350;

/** The geometry, which changes only with the channels or the page's size. */
let scene = {
  key: "", size: { width: 0, height: 0 }, dense: false, small: false,
  /** @type {Point[]} */ points: [],
  /** @type {Map<string, Curve>} */ curves: new Map(),
  /** @type {number[][]} */ neighbours: [],
};

/** @param {State} state */
function arrange(state) {
  const names = state.nodes.map((node) => node.name);
  const neighbours = neighboursOf(names, state.channels);
  graph.style.setProperty("--needed", `${Math.round(Math.max(heightFor(neighbours, graph.clientWidth), underRent(state) ? rentHeight : 0))}px`);
  const size = { width: graph.clientWidth, height: graph.clientHeight };
  const key = JSON.stringify([size, names, state.channels.map((c) => c.point)]);
  if (key === scene.key) return;

  const small = names.length <= 8 && state.channels.length <= 8;
  const dense = state.channels.length > 24;
  const radius = small ? 28 : dense ? 10 : 17;
  const points = layout(neighbours, size);
  const centre = { x: size.width / 2, y: size.height / 2 };
  const curves = new Map();
  for (const parallel of Map.groupBy(state.channels, (c) => c.nodes.join(" ")).values()) {
    const [a, b] = parallel[0].nodes.map((name) => points[names.indexOf(name)]);
    const gap = Math.min(small ? 76 : dense ? 10 : 44, 200 / parallel.length);
    parallel.forEach((c, i) => curves.set(c.point, new Curve(a, b, radius, (i - (parallel.length - 1) / 2) * gap, centre)));
  }
  scene = { key, size, dense, small, points, curves, neighbours };
  graph.classList.toggle("dense", dense);
  graph.style.setProperty("--radius", `${radius}px`);
}

/** @param {State} state @param {Step | undefined} step @param {string} selected a node's name, or empty */
export function drawGraph(state, step, selected) {
  arrange(state);
  const [bars, cards] = /** @type {Element[][]} */ ([[], []]);
  /** @param {ChannelState} c */
  const matters = (c) => c.point === step?.channel || holds(c) || c.nodes.includes(selected);
  const involved = new Set(state.channels.filter(matters).flatMap((c) => c.nodes));
  const focused = Boolean(selected) || (scene.dense && involved.size > 0);
  // What matters is drawn last, and so on top.
  for (const channel of state.channels.toSorted((a, b) => Number(matters(a)) - Number(matters(b)))) {
    const curve = scene.curves.get(channel.point);
    if (!curve) continue;
    const current = channel.point === step?.channel;
    const look = current ? `lit current ${describe(step, state).tone}` : matters(channel) ? "lit" : focused ? "faded" : "quiet";
    const roomy = scene.small && (curve.length >= exactLength || Math.abs(curve.way.x) < 0.05);
    const labelled = curve.length >= roughLength - 20 * Math.abs(curve.way.y) && (!scene.dense || matters(channel));
    bars.push(drawChannel(channel, curve, { look, labels: roomy ? "exact" : labelled ? "rough" : "none" }));
    if (holds(channel)) cards.push(drawLock(channel, curve, state.height, { brief: !roomy, size: scene.size }));
  }
  fill(byId("channels", SVGSVGElement), ...bars);
  fill(byId("locks"), ...cards);
  fill(byId("nodes"), ...state.nodes.map((node, i) => drawNode(state, i, node.name === selected, focused && !involved.has(node.name))));
  drawToken(state, step);
}

/** Puts a node's name where its channels are not. @param {number} index */
function labelSide(index) {
  const p = scene.points[index];
  const others = scene.neighbours[index].map((i) => scene.points[i]);
  if (scene.points.every((q) => q.x === p.x)) return "beside";
  const [under, over] = [others.some((q) => q.x === p.x && q.y > p.y), others.every((q) => q.y > p.y + 40)];
  return !scene.dense && (under || (scene.small && over)) && "above";
}

/** @param {State} state @param {number} index @param {boolean} selected @param {boolean} faded */
function drawNode(state, index, selected, faded) {
  const node = state.nodes[index];
  const net = holdGain(node);
  const title = underRent(state) ? "Rent and deposits taken, less those lost and burned stakes, in sat" : "Compensation less penalties, in sat";
  const look = classes("node", labelSide(index), faded && "faded",
    node.down && "down", node.foreign && "foreign", node.misbehave && "misbehaving");
  const element = html("button", { class: look, "data-node": node.name, "aria-pressed": String(selected) },
    !scene.dense && html("span", { "aria-hidden": "true" }, node.name[0].toUpperCase()),
    html("span", { class: "about" },
      html("span", {}, nameOf(node.name)),
      node.alias !== node.name && node.alias && (!scene.dense || selected) && html("bdi", { class: "alias", title: node.alias }, node.alias),
      node.down && html("span", { class: "badge plain" }, "down"),
      node.misbehave && html("span", { class: "badge bad mode" }, node.misbehave),
      net !== 0 && html("span", { class: `badge net ${net > 0 ? "good" : "bad"}`, title }, signed(net))));
  const { x, y } = scene.points[index];
  element.style.transform = `translate(${Math.round(x)}px, ${Math.round(y)}px)`;
  return element;
}

/** @param {State} state @param {Step | undefined} step */
function drawToken(state, step) {
  const caption = step && describe(step, state);
  const curve = step && scene.curves.get(step.channel);
  token.hidden = !caption?.token || !curve;
  if (!caption?.token || !curve) return;
  token.className = `token ${caption.tone}`;
  token.textContent = caption.token;
  token.style.offsetPath = `path("${curve.path}")`;
}

/** @param {State} state @param {Step} step @param {number} ms */
export function moveToken(state, step, ms) {
  const fromFirst = state.channels.find((c) => c.point === step.channel)?.nodes[0] === step.payer;
  const stops = calm.matches ? ["50%", "50%"] : ["8%", "92%"];
  if (fromFirst === Boolean(describe(step, state).backward)) stops.reverse();
  token.getAnimations().forEach((animation) => animation.cancel());
  token.animate({ offsetDistance: stops }, { duration: Math.min(ms, 1800), easing: "ease-in-out", fill: "forwards" });
}
