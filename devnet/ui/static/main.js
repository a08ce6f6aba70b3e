// Joins the stream, the player and the parts of the page.
import { subscribe } from "./api.js";
import { drawBooks } from "./books.js";
import { describe, describeRest, phasesOf } from "./captions.js";
import { drawControls, wireControls } from "./controls.js";
import { byId, fill, html } from "./dom.js";
import { count } from "./format.js";
import { drawGraph, moveToken } from "./graph.js";
import { drawGuide } from "./guide.js";
import { drawChain, logStep } from "./history.js";
import { Player } from "./player.js";
import { hasDeposits } from "./rent.js";
/** @import { Frame, State } from "./types.js" */

const protocolNames = {
  "htlc-gp": "HTLC-GP", "htlc-gp-rent": "HTLC-GP with rent", "htlc-gp-zeta": "HTLC-GP with ζ", "htlc": "Plain HTLC", "htlc1": "HTLC1.0",
  "upfront": "HTLC with upfront fees", "reputation": "HTLC with reputation",
};

/** The name of the node that was clicked, or empty. */
let selected = "";

const player = new Player({
  redraw,
  begin(step, ms) {
    if (!player.state) return;
    logStep(step, describe(step, player.state));
    moveToken(player.state, step, ms);
  },
});

function redraw() {
  const { state, current } = player;
  if (!state) return;
  if (!state.nodes.some((node) => node.name === selected)) selected = "";
  drawHeader(state);
  drawCaption(state);
  drawGuide(state, Boolean(current), redraw);
  drawControls(state);
  drawGraph(state, current, selected);
  drawBooks(state, selected);
  drawChain(state);
}

/** @param {State} state */
function drawHeader(state) {
  const open = state.channels.filter((c) => c.status !== "closed").length;
  const gamma = hasDeposits(state.protocol) && `penalty rate γ = ${state.gamma} per minute`;
  const facts = [protocolNames[state.protocol], state.rent && `rent ρ = ${state.rent} per minute`, gamma, count(state.nodes.length, "node"), count(open, "channel")];
  fill(byId("rules"), facts.filter(Boolean).join(" · "));
  fill(byId("height"), state.height ? String(state.height) : "?");
}

/** @param {State} state */
function drawCaption(state) {
  const { current, skipped, paused } = player;
  const caption = current ? describe(current, state) : describeRest(state);
  byId("caption").className = caption.tone;
  fill(byId("caption"), html("strong", {}, caption.title),
    skipped > 0 && html("span", { class: "note" }, ` (${count(skipped, "payment")} went by too fast to replay)`), html("p", {}, caption.text));
  fill(byId("phases"), ...phasesOf(state.protocol).map(({ name, tone, way }, i) =>
    html("li", { class: tone, title: `Travels ${way}`, "aria-current": name === caption.phase && "step" },
      `${i + 1}. ${name} ${way === "forward" ? "→" : "←"}`)));
  byId("next", HTMLButtonElement).disabled = byId("skip", HTMLButtonElement).disabled = !current;
  byId("pause").ariaPressed = String(paused);
  fill(byId("pause"), paused ? "Resume" : "Pause");
}

/** Trouble is told at once, even during a replay. @param {Frame} frame */
function drawTrouble({ state, problem }) {
  const down = [...(state?.chain_down ? ["btcd"] : []), ...(state?.nodes ?? []).filter((n) => n.down).map((n) => n.name)];
  const names = down.length > 6 ? `${down.slice(0, 5).join(", ")} and ${down.length - 5} more` : down.join(", ");
  fill(byId("trouble"), problem ?? (names && `Not answering: ${names}. The page shows what was last known, and catches up by itself.`));
}

function wirePlayback() {
  const pace = byId("pace", HTMLSelectElement);
  player.paceMs = Number(pace.value);
  pace.onchange = () => {
    player.paceMs = Number(pace.value);
    player.pause(player.paused);
  };
  byId("pause").onclick = () => player.pause(!player.paused);
  byId("next").onclick = () => player.next();
  byId("skip").onclick = () => player.skip();
}

/** @param {MouseEvent} event */
function onClick({ target }) {
  if (!(target instanceof Element)) return;
  const tab = target.closest("[role=tab]");
  for (const other of tab?.parentElement?.querySelectorAll("[role=tab]") ?? []) {
    other.ariaSelected = String(other === tab);
    byId(other.getAttribute("aria-controls") ?? "").hidden = other !== tab;
  }
  const node = target.closest("[data-node]")?.getAttribute("data-node");
  if (node || target.closest("#graph, #unselect")) {
    selected = node && node !== selected ? node : "";
    redraw();
  }
}

wirePlayback();
wireControls(redraw);
document.addEventListener("click", onClick);
// A redraw can resize the graph, which an observer must not do in its own callback.
new ResizeObserver(() => requestAnimationFrame(redraw)).observe(byId("graph"));
subscribe((frame) => {
  drawTrouble(frame);
  if (frame.state && frame.state.id !== player.state?.id) fill(byId("steps"));
  player.add(frame);
});
