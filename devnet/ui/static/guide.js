// Leads through the story with one button, a chapter at a time.
import { notify } from "./controls.js";
import { byId, fill, html } from "./dom.js";
import { cast, chapters } from "./story.js";
/** @import { Chapter, Story } from "./story.js" */
/** @import { State } from "./types.js" */

const next = byId("guide-next", HTMLButtonElement);
const restart = byId("guide-restart");

/** It outlasts a reload, as the griefer's mode does. @type {Story | undefined} */
let story = JSON.parse(sessionStorage.getItem("story") ?? "null") ?? undefined;
/** The chapter whose button was pressed stays until the replay has shown what it did. @type {Chapter | undefined} */
let pressed;
/** The count of actions that the replay has to reach. */
let awaited = Infinity;

/** @param {Story | undefined} changed */
function keep(changed) {
  story = changed;
  sessionStorage.setItem("story", JSON.stringify(story ?? null));
}

/** @param {State} state @param {boolean} replaying @param {() => void} redraw */
export function drawGuide(state, replaying, redraw) {
  if (pressed && !replaying && state.actions >= awaited) pressed = undefined;
  if (!pressed && (story?.network !== state.id || story.chapter === 0)) story = cast(state);
  restart.hidden = !story?.chapter;
  restart.onclick = () => {
    pressed = undefined;
    keep(undefined);
    redraw();
  };
  if (!story) {
    const text = "It needs two honest nodes that are up, with an open channel in which both have money.";
    return show({ title: "The story cannot start", text: [text], button: "Waiting for the network" }, true);
  }
  const told = story;
  const all = chapters(told, state);
  const chapter = pressed ?? all[told.chapter];
  const position = pressed && awaited < Infinity ? (told.chapter || all.length) - 1 : told.chapter;
  fill(byId("guide-progress"), ...all.map((_, i) => html("span", { class: i <= position && "reached" })));
  show(pressed ? { ...chapter, button: replaying ? "Watch the network…" : "Working…" } : chapter, Boolean(pressed) || replaying);
  next.onclick = async () => {
    [pressed, awaited] = [chapter, Infinity];
    notify();
    redraw();
    try {
      awaited = (await chapter.act()).actions;
      if (story === told) keep({ ...told, chapter: (told.chapter + 1) % all.length });
    } catch (error) {
      pressed = undefined;
      notify(error);
    }
    redraw();
  };
}

/** @param {Omit<Chapter, "act">} chapter @param {boolean} disabled */
function show({ title, text, button }, disabled) {
  fill(byId("guide-title"), title);
  fill(byId("guide-text"), ...text.map((part) => (typeof part === "string" ? html("p", {}, part) : part.cloneNode(true))));
  fill(next, button);
  next.disabled = disabled;
}
