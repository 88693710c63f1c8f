// Plays the trace that is embedded in the page. trace.go writes it.
import { byId, classes, clicked, count, html, reveal, update } from "./dom.js";
import { draw, legendEntry } from "./draw.js";
import { clamp } from "./geometry.js";
import { FAULTS, checkLine } from "./glossary.js";

/**
 * @typedef {{id: string, successors: string[], predecessor: string, pending: string}} State Null is ""
 * @typedef {{event: string, actor: string, nodes: State[], broken: string[]}} Step
 * @typedef {{id: string, label: string, turn: number, base: boolean}} Identifier
 */

/** @type {{summary: string, r: number, places: Identifier[], steps: Step[], loop: number}} */
const trace = JSON.parse(byId("trace").textContent ?? "");
const labels = new Map(trace.places.map((place) => [place.id, place.label]));
const last = trace.steps.length - 1;
const STEP_MS = 1400;

let position = 0;
let timer = 0;

/** @param {string} id */
const nameOf = (id) => labels.get(id) ?? "none";

/** @type {(step: Step, id: string) => State} */
const stateIn = (step, id) => step.nodes.find((node) => node.id === id) ?? { id, successors: [], predecessor: "", pending: "" };

/** @type {(step: Step, id: string) => boolean} */
const isMember = (step, id) => stateIn(step, id).successors.length > 0;

/**
 * A ring member is one that can reach itself by best successors.
 * @type {(step: Step, id: string) => boolean}
 */
function onRing(step, id) {
  let at = id;
  return step.nodes.some(() => {
    at = stateIn(step, at).successors.find((entry) => isMember(step, entry)) ?? "";
    return at === id;
  });
}

/** @type {(step: Step, before: Step, id: string) => import("./draw.js").Mark["kind"]} */
function kindOf(step, before, id) {
  if (isMember(step, id)) return onRing(step, id) ? "member" : "appendage";
  const missed = step.nodes.some((node) => [...node.successors, node.predecessor, node.pending].includes(id));
  return missed || isMember(before, id) ? "dead" : "outside";
}

/** @type {(step: Step, before: Step) => import("./draw.js").Scene} */
function sceneOf(step, before) {
  /** @type {import("./draw.js").Arrow[]} */
  const arrows = [];
  for (const node of step.nodes) {
    const old = stateIn(before, node.id);
    /** @type {(kind: import("./draw.js").Arrow["kind"], to: string, was: string | undefined) => void} */
    const add = (kind, to, was) => {
      if (to) arrows.push({ from: node.id, to, kind, tone: to === was ? undefined : "changed" });
    };
    node.successors.forEach((to, i) => add(i === 0 ? "successor" : "later", to, old.successors[i]));
    add("predecessor", node.predecessor, old.predecessor);
    add("pending", node.pending, old.pending);
  }
  arrows.sort((a, b) => Number(Boolean(a.tone)) - Number(Boolean(b.tone)));
  const marks = trace.places.map((place) => {
    const kind = kindOf(step, before, place.id);
    return { ...place, kind, title: `${place.label}: ${kind}`, chosen: place.id === step.actor };
  });
  return { marks, arrows };
}

/** @param {State} node */
const pointersOf = (node) => ({
  successors: node.successors.map(nameOf).join(", ") || "none",
  predecessor: nameOf(node.predecessor),
  pending: nameOf(node.pending),
});

/** @type {(step: Step, before: Step, id: string) => {name: string, now: string, was: string}[]} */
function compare(step, before, id) {
  const old = Object.values(pointersOf(stateIn(before, id)));
  return Object.entries(pointersOf(stateIn(step, id))).map(([name, now], i) => ({ name, now, was: old[i] }));
}

/** @type {(step: Step, before: Step) => Element[]} */
function changeLines(step, before) {
  const lines = trace.places.flatMap(({ id, label }) =>
    compare(step, before, id)
      .filter(({ now, was }) => now !== was)
      .map(({ name, now, was }) => html("li", {}, `${label}’s ${name}: ${was} → `, html("mark", {}, now))),
  );
  return lines.length > 0 || step === before ? lines : [html("li", {}, "No pointer changes.")];
}

/** @type {(step: Step, before: Step) => Element[]} */
function pointerRows(step, before) {
  return trace.places.map(({ id, label, base }) => {
    const kind = kindOf(step, before, id);
    return html(
      "tr",
      {},
      html("th", { scope: "row" }, label, base && html("span", { class: "tag" }, "base"), kind !== "member" && html("span", { class: "tag" }, kind)),
      ...compare(step, before, id).map(({ now, was }) =>
        html("td", { class: now === "none" && "muted" }, now === was ? now : html("mark", {}, now)),
      ),
    );
  });
}

/** @type {(step: Step, i: number) => Element} */
function eventRow(step, i) {
  const newlyBroken = step.broken.filter((name) => !trace.steps[i - 1]?.broken.includes(name));
  return html(
    "li",
    { class: classes(i > last - trace.loop && "looping") },
    html(
      "button",
      { "data-step": i, "aria-current": i === position && "step" },
      html("span", { class: "number" }, String(i)),
      html("span", {}, wordsOf(step), ...newlyBroken.map((name) => html("span", { class: "tag bad" }, `✕ ${name}`))),
    ),
  );
}

/** @param {Step} step */
const wordsOf = (step) => step.event || "The initial state.";

function render() {
  const step = trace.steps[position];
  const before = trace.steps[Math.max(position - 1, 0)];
  draw(byId("ring"), sceneOf(step, before));

  const loopStart = last - trace.loop + 1;
  const repeats = trace.loop === 1 ? "it repeats for ever" : `events ${loopStart} to ${last} repeat for ever`;
  const where = position === 0 ? `Start · ${count(last, "event")}` : `Event ${position} of ${last}`;
  update(byId("position"), where, position >= loopStart && ` · ${repeats}`);
  update(byId("event"), wordsOf(step));
  update(byId("changes"), ...changeLines(step, before));
  update(byId("broken"), ...step.broken.map((name) => checkLine("broken", name, FAULTS.get(name))));
  update(byId("nodes"), ...pointerRows(step, before));
  update(byId("events"), ...trace.steps.map(eventRow));
  reveal(byId("events"), byId("events").children[position]);

  update(byId("play"), timer ? "Pause" : "Play");
  // Not `disabled`, which would drop the keyboard's focus at either end.
  for (const id of ["first", "back"]) byId(id).ariaDisabled = String(position === 0);
  byId("forward").ariaDisabled = String(following() === position);
  byId("last").ariaDisabled = String(position === last);
}

/** The position after this one: a lasso goes round again, and other traces stay at their end. */
const following = () => (position < last ? position + 1 : Math.min(last, last - trace.loop + 1));

/**
 * @param {number} to
 * @param {boolean} [playing] whether to go on from there unasked
 */
function go(to, playing = false) {
  position = clamp(to, 0, last);
  clearTimeout(timer);
  timer = playing && following() !== position ? setTimeout(() => go(following(), true), STEP_MS) : 0;
  render();
}

const moves = [
  { button: "first", key: "Home", move: () => go(0) },
  { button: "back", key: "ArrowLeft", move: () => go(position - 1) },
  { button: "forward", key: "ArrowRight", move: () => go(following()) },
  { button: "last", key: "End", move: () => go(last) },
  { button: "play", key: "p", move: () => (timer ? go(position) : go(following() === position ? 0 : following(), true)) },
];
for (const { button, move } of moves) byId(button).addEventListener("click", move);
addEventListener("keydown", (event) => {
  const found = moves.find(({ key }) => key === event.key);
  if (!found || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  found.move();
});
byId("events").addEventListener("click", (event) => {
  const step = clicked(event, "data-step");
  if (step) go(Number(step));
});
addEventListener("resize", render);

const base = trace.places.filter((place) => place.base).map((place) => place.label);
update(byId("parameters"), `r = ${trace.r} · ${base.length > 0 ? `base ${base.join(", ")}` : "no base"}`);
update(byId("summary"), trace.summary);
update(
  byId("legend"),
  legendEntry("arrow", "successor", "successor"),
  legendEntry("arrow", "later", "later successor"),
  legendEntry("arrow", "predecessor", "predecessor"),
  legendEntry("arrow", "pending", "pending"),
  legendEntry("arrow", "successor changed", "just changed"),
  legendEntry("node", "member chosen", "acting"),
  legendEntry("node", "base", "base"),
  legendEntry("node", "appendage", "appendage"),
  legendEntry("node", "dead", "dead"),
  legendEntry("node", "outside", "outside"),
);
render();
