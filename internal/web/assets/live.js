// The dashboard: polls the node that served it, and follows the user's choices.
import { getLookup, getNode, getSurvey } from "./api.js";
import { byId, clicked, count, html, reveal, update } from "./dom.js";
import { draw } from "./draw.js";
import * as panels from "./panels.js";
import { sceneOf } from "./scene.js";

/** @import {Failure, Lookup, Member, Reply, Survey} from "./api.js" */

const POLL_MS = 1000;
const TYPING_MS = 200;

/**
 * @type {{
 *   self?: Member, survey?: Survey, surveyed?: Date, failure?: Failure,
 *   selected?: string, found?: {key: string, reply: Reply<Lookup>},
 * }}
 */
const state = {};
const input = /** @type {HTMLInputElement} */ (byId("key"));

function render() {
  const { self, survey, surveyed, failure } = state;
  const verdict = failure ? panels.failureVerdict(failure) : survey && panels.surveyVerdict(survey);
  if (!verdict) return;
  document.title = `${verdict.headline} · Chordal`;
  document.body.dataset.state = verdict.state;
  update(byId("verdict"), ...panels.verdictLine(verdict));

  const stale = surveyed ? `Below is the last survey, from ${surveyed.toLocaleTimeString()}. ` : "";
  const notes = failure ? [`${stale}This page keeps trying.`] : (survey?.notes ?? []);
  update(byId("notes"), ...notes.map((note) => html("li", {}, note)));
  const parameters = survey && [`r = ${survey.successors}`, `${count(survey.shards.total, "shard")} × ${count(survey.replicas, "replica")}`];
  const unbroken = (parameters ?? []).map((text) => text.replaceAll(" ", "\u00a0"));
  update(byId("parameters"), [self && `seen from ${self.address}`, ...unbroken].filter(Boolean).join(" · "));

  byId("main").hidden = !survey;
  if (survey) renderSurvey(survey);
}

/** @param {Survey} survey */
function renderSurvey(survey) {
  const { self, found } = state;
  const member = survey.members.find((m) => m.id === state.selected);
  const lookup = found?.reply.value;
  const scene = sceneOf(survey, { self: self?.id, selected: member?.id, lookup });
  draw(byId("ring"), scene);
  update(byId("legend"), ...panels.legendEntries(scene));
  update(byId("shards"), ...panels.shardEntries(survey));
  update(byId("invariants"), ...panels.invariantLines(survey));
  update(byId("assumptions"), ...panels.assumptionLines(survey));
  update(byId("members-title"), count(survey.members.length, "member"));
  update(byId("members"), ...panels.memberRows(survey, self?.id, member?.id));

  byId("selection").hidden = !member;
  update(byId("selection-title"), member?.address);
  update(byId("pointers"), ...(member ? panels.memberFacts(survey, member) : []));
  update(byId("lookup"), ...(found && lookup ? panels.lookupFacts(survey, found.key, lookup) : []));
  update(byId("lookup-error"), found?.reply.failure && `The lookup failed: ${found.reply.failure.message}`);
}

/**
 * What a lookup's answer depends on. It is repeated only when this changes, so
 * that an open page does not skew the node's count of hops.
 * @param {Survey | undefined} survey
 */
const routing = (survey) => JSON.stringify([survey?.members.map((m) => [m.id, m.successors]), survey?.shard_list]);

async function refresh() {
  // The quick question first, so that a frozen node is not taken for a slow survey.
  const node = await getNode();
  state.self = node.value ?? state.self;
  const { value, failure } = node.failure ? node : await getSurvey();
  state.failure = failure;
  if (value) {
    if (input.value && (state.found?.reply.failure || routing(value) !== routing(state.survey))) void lookUp();
    state.survey = { ...value, members: value.members ?? [] };
    state.surveyed = new Date();
  }
  render();
}

/** One request at a time, none from a hidden tab, and fewer if they are slow. */
async function poll() {
  const began = performance.now();
  try {
    if (!document.hidden || !state.survey) await refresh();
  } finally {
    setTimeout(poll, Math.max(POLL_MS, Math.min(performance.now() - began, 3 * POLL_MS)));
  }
}

let lookups = 0;

async function lookUp() {
  const key = input.value;
  const mine = ++lookups;
  const found = key ? { key, reply: await getLookup(key) } : undefined;
  if (mine !== lookups) return; // A later lookup has overtaken this one.
  state.found = found;
  render();
}

/** @param {string | undefined} id */
function select(id) {
  state.selected = id;
  render();
  reveal(byId("table"), byId("members").querySelector(".selected"));
}

/**
 * The arrow keys walk round the ring, from the drawing or from the table.
 * @param {KeyboardEvent} event
 */
function walk(event) {
  const by = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  const members = state.survey?.members ?? [];
  if (!by || members.length === 0 || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const at = members.findIndex((m) => m.id === state.selected);
  select(members.at(at < 0 ? Math.min(by, 0) : (at + by) % members.length)?.id);
  if (event.currentTarget === byId("members")) byId("members").querySelector("button[tabindex='0']")?.closest("button")?.focus();
}

let typing = 0;
input.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(lookUp, TYPING_MS);
});
byId("main").addEventListener("click", (event) => {
  const id = clicked(event, "data-id");
  if (id) select(id === state.selected ? undefined : id);
  else if (event.target === byId("ring") || event.target === byId("deselect")) select(undefined);
});
byId("ring").addEventListener("keydown", walk);
byId("members").addEventListener("keydown", walk);
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && event.target !== input) select(undefined);
});
addEventListener("resize", render);
void poll();
