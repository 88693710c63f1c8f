// The dashboard's words and tables. They say all that the drawing says.
import { count, html } from "./dom.js";
import { legendEntry } from "./draw.js";
import { FAULTS, INVARIANTS, checkLine } from "./glossary.js";
import { shortId, stateName } from "./scene.js";

/** @import {Failure, Lookup, Member, Peer, Survey} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @typedef {{state: string, sign: string, headline: string, reason: string}} Verdict */

const SHARD_STATES = ["healthy", "misplaced", "under_replicated", "unavailable"];

/** @type {(survey: Survey) => Verdict} */
export function surveyVerdict({ verdict, reason }) {
  if (verdict === "healthy") return { state: "healthy", sign: "✓", headline: "Healthy", reason };
  if (verdict === "repairing") return { state: "repairing", sign: "↻", headline: "Repairing", reason };
  return { state: "attention", sign: "!", headline: "Needs attention", reason };
}

/** @type {(failure: Failure) => Verdict} */
export function failureVerdict({ silent, message }) {
  return silent
    ? { state: "silent", sign: "?", headline: "This node is not answering", reason: "the rest of the ring may be fine" }
    : { state: "silent", sign: "?", headline: "This node cannot survey the ring", reason: message };
}

/** @type {(verdict: Verdict) => Child[]} */
export const verdictLine = ({ sign, headline, reason }) => [
  html("span", { class: "sign", "aria-hidden": true }, sign),
  html("span", {}, html("strong", {}, headline), ...withCode(reason ? `: ${reason.replace(/\.$/, "")}.` : ".")),
];

/**
 * Reasons are worded for terminals, and quote commands in backticks.
 * @param {string} text
 */
const withCode = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? html("code", {}, part) : part));

/** @param {Survey} survey */
export function invariantLines({ members, violations, ideal }) {
  const broken = new Set([...(violations ?? []), ...members.flatMap((m) => m.violations ?? [])]);
  return [
    ...[...new Set([...INVARIANTS.keys(), ...broken])].map((name) =>
      broken.has(name) ? checkLine("broken", name, FAULTS.get(name)) : checkLine("holds", name),
    ),
    ideal ? checkLine("holds", "The ring is ideal") : checkLine("unmet", "The ring is not ideal", FAULTS.get("Ideal")),
  ];
}

/** @param {Survey} survey */
export function assumptionLines({ base, principals, successors, covered, valid }) {
  const why = valid ? "It needs the whole base, or enough principals." : "The invariant does not hold.";
  return [
    checkLine(base.live === base.size ? "holds" : "unmet", `${base.live} of ${base.size} base members live`),
    checkLine(principals > successors ? "holds" : "unmet", `${count(principals, "principal")} (${successors + 1} suffice)`),
    covered
      ? checkLine("holds", "The proof covers the present state")
      : checkLine("broken", "The proof does not cover the present state", why),
  ];
}

/** @param {number} bytes */
function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; bytes >= 1000 && unit < units.length - 1; unit++) bytes /= 1024;
  return `${bytes.toFixed(unit > 0 && bytes < 10 ? 1 : 0)} ${units[unit]}`;
}

/** @type {(member: Member, self: string | undefined) => Element[]} */
function tags({ id, founder, restarted, appendage, leaving, violations }, self) {
  const plain = [id === self && "this node", founder && "base", founder && restarted && "restarted", appendage && "appendage", leaving && "leaving"];
  return [
    ...plain.flatMap((text) => (text ? [html("span", { class: "tag" }, text)] : [])),
    ...(violations ?? []).map((name) => html("span", { class: "tag bad" }, `✕ ${name}`)),
  ];
}

/**
 * The table is one stop for the Tab key, however long; the arrow keys move within it.
 * @type {(survey: Survey, self: string | undefined, selected: string | undefined) => Element[]}
 */
export function memberRows({ members }, self, selected) {
  return members.map((m) =>
    html(
      "tr",
      { "data-id": m.id, class: m.id === selected && "selected" },
      html("td", { class: "id" }, shortId(m.id)),
      html(
        "th",
        { scope: "row" },
        html("button", { "aria-pressed": String(m.id === selected), tabindex: m.id === (selected ?? members[0].id) ? 0 : -1 }, m.address),
        ...tags(m, self),
      ),
      ...[String(m.replicas), String(m.leads), size(m.bytes)].map((text) => html("td", { class: "number" }, text)),
    ),
  );
}

/**
 * A peer's name, as a button that selects it if it is a live member.
 * @type {(survey: Survey, peer: Peer, note?: string | false) => Element}
 */
function chip({ members }, { id, address }, note) {
  const live = members.some((m) => m.id === id);
  return html(
    live ? "button" : "span",
    { class: "chip", "data-id": live && id },
    html("span", { class: "id" }, shortId(id)),
    ` ${address}`,
    note && html("span", { class: "tag" }, note),
    !live && html("span", { class: "tag bad" }, "not answering"),
  );
}

/** @type {(term: string, ...values: Child[]) => Element[]} */
const fact = (term, ...values) => [html("dt", {}, term), html("dd", {}, ...(values.some(Boolean) ? values : ["none"]))];

/** @type {(survey: Survey, member: Member) => Element[]} */
export function memberFacts(survey, { id, predecessor, successors, fingers }) {
  const distinct = new Map((fingers ?? []).map((p) => [p.id, p]));
  return [
    ...fact("Identifier", html("span", { class: "id" }, id)),
    ...fact("Predecessor", predecessor && chip(survey, predecessor)),
    ...fact("Successors", ...(successors ?? []).map((p) => chip(survey, p))),
    ...fact("Fingers", ...[...distinct.values()].map((p) => chip(survey, p))),
  ];
}

/** @type {(survey: Survey, key: string, lookup: Lookup) => Element[]} */
export function lookupFacts(survey, key, { position, path, hops, successor, shard, replicas, leader }) {
  const state = survey.shard_list?.find((s) => s.shard === shard)?.state;
  return [
    ...fact("Key", html("span", { class: "literal" }, key)),
    ...fact("Position", html("span", { class: "id" }, position)),
    ...fact(count(hops, "hop"), ...(path ?? []).map((p, i) => chip(survey, p, i === 0 ? "start" : `hop ${i}`))),
    ...fact("Successor", chip(survey, successor)),
    ...fact("Shard", state ? `${shard}, ${stateName(state)}` : String(shard)),
    ...fact("Replicas", ...(replicas ?? []).map((p) => chip(survey, p, p.id === leader?.id && "leader"))),
  ];
}

/**
 * Explains just the shapes that the scene uses.
 * @param {import("./draw.js").Scene} scene
 */
export function legendEntries({ marks, arrows, key }) {
  const used = new Set([...arrows.map((a) => a.kind), ...marks.flatMap((m) => [m.kind, m.base && "base", m.badge && "badged"])]);
  /** @type {["arrow" | "node", string, string][]} */
  const entries = [
    ["arrow", "successor", "successor"],
    ["arrow", "later", "later successor"],
    ["arrow", "predecessor", "predecessor"],
    ["arrow", "finger", "finger"],
    ["arrow", "hop", "hop"],
    ["arrow", "answer", "answer"],
    ["node", "base", "base"],
    ["node", "appendage", "appendage"],
    ["node", "dead", "not answering"],
    ["node", "badged", "replica (R) or leader (L)"],
  ];
  return [
    ...entries.filter(([, kind]) => used.has(kind)).map((entry) => legendEntry(...entry)),
    key && html("li", {}, html("span", { class: "diamond", "aria-hidden": true }, "◆"), "key"),
  ];
}

/** @param {Survey} survey */
export function shardEntries({ shard_list: shards }) {
  return SHARD_STATES.map((state) => {
    const n = (shards ?? []).filter((s) => s.state === state).length;
    return n > 0 && legendEntry("shard", state, `${count(n, "shard")} ${stateName(state)}`);
  });
}
