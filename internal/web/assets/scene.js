// Decides what the drawing shows of a survey, a selected member and a lookup.
import { count } from "./dom.js";

/** @import {Lookup, Member, Peer, Shard, Survey} from "./api.js" */
/** @import {Arc, Arrow, Mark, Scene} from "./draw.js" */
/** @typedef {{self?: string, selected?: string, lookup?: Lookup}} Focus */

/** Past this many members, later successors and correct predecessors are drawn only for the selected one. */
const CROWD = 40;
/** Past this many shards, neighbours in the same state share an arc. */
const SLIVERS = 128;

/** @param {string} hex */
const turnOf = (hex) => Math.max(parseInt(hex.slice(0, 12), 16), 1) / 2 ** 48;

/** @param {string} id */
export const shortId = (id) => id.slice(0, 4);

/** @param {string} state */
export const stateName = (state) => state.replace("_", "-");

/**
 * @param {Survey} survey
 * @param {Focus} focus
 * @returns {Scene}
 */
export function sceneOf(survey, focus) {
  const { members, shards } = survey;
  const { selected, lookup } = focus;
  const shard = lookup && survey.shard_list?.find((s) => s.shard === lookup.shard);
  const crowded = members.length > CROWD;
  const focused = Boolean(selected || lookup);
  const background = members.flatMap((m, i) =>
    pointers(m, focused ? "faded" : undefined).filter(
      ({ kind, to }) => !crowded || kind === "successor" || (kind === "predecessor" && to !== members.at(i - 1)?.id),
    ),
  );
  return {
    marks: marksOf(survey, focus),
    arrows: [
      ...background.filter((arrow) => arrow.from !== selected),
      ...members.filter((m) => m.id === selected).flatMap((m) => [...fingers(m), ...pointers(m, "strong")]),
      ...(lookup ? hops(lookup) : []),
    ],
    arcs: arcsOf(survey.shard_list ?? []),
    key: lookup && { turn: turnOf(lookup.position), shard: shard && { start: turnOf(shard.start), end: turnOf(shard.end) } },
    centre: crowded && !focused ? [count(members.length, "member"), `${shards.available.toLocaleString("en")} of ${count(shards.total, "shard")} up`] : undefined,
  };
}

/** @type {(survey: Survey, focus: Focus) => Mark[]} */
function marksOf({ members }, { self, selected, lookup }) {
  const path = lookup ? [...(lookup.path ?? []), lookup.successor] : [];
  const replicas = lookup?.replicas ?? [];
  const live = new Map(members.map((m) => [m.id, m]));
  // Whoever is pointed at but was not surveyed is drawn too, as dead.
  const named = members.flatMap((m) => [m.predecessor, ...(m.successors ?? []), ...(m.id === selected ? (m.fingers ?? []) : [])]);
  const peers = new Map([...named, ...path, ...replicas, ...members].flatMap((p) => (p ? [[p.id, p]] : [])));
  const caption = captioner([...peers.values()]);

  return [...peers.values()]
    .sort((a, b) => (a.id < b.id ? -1 : 1))
    .map((peer) => {
      const { id } = peer;
      const member = live.get(id);
      const kind = !member ? "dead" : member.appendage ? "appendage" : "member";
      const replica = replicas.some((p) => p.id === id);
      const leader = id === lookup?.leader?.id;
      // From the least claim on a caption to the greatest.
      const claims = [id === self, kind !== "member", replica, path.some((p) => p.id === id), leader, id === selected];
      return {
        id, kind,
        turn: turnOf(id),
        label: shortId(id),
        title: `${peer.address}\n${id}${member ? "" : "\nnot answering"}`,
        base: Boolean(member?.founder),
        chosen: id === selected,
        badge: leader ? "L" : replica ? "R" : undefined,
        caption: caption(peer),
        rank: claims.lastIndexOf(true) + 1,
      };
    });
}

/**
 * Returns a function that shortens addresses by leaving out what they all share.
 * @param {Peer[]} peers
 * @returns {(peer: Peer) => string}
 */
function captioner(peers) {
  const host = (/** @type {string} */ address) => address.replace(/:\d+$/, "");
  /** @type {((address: string) => string)[]} */
  const forms = [
    (a) => host(a).replace(/^([a-z][^.]*).*$/i, "$1"),
    host,
    (a) => (peers.length > 8 ? a.replace(/^.*:/, ":") : a),
  ];
  const distinct = new Set(peers.map((p) => p.address)).size;
  const form = forms.find((f) => new Set(peers.map((p) => f(p.address))).size === distinct) ?? ((a) => a);
  return ({ address }) => form(address).replace(/^(.{12}).{2,}(.{11})$/, "$1…$2");
}

/** @type {(member: Member, tone: Arrow["tone"]) => Arrow[]} */
function pointers({ id, successors, predecessor }, tone) {
  /** @type {Arrow[]} */
  const arrows = (successors ?? []).map((to, i) => ({ from: id, to: to.id, kind: i === 0 ? "successor" : "later", tone }));
  if (predecessor) arrows.push({ from: id, to: predecessor.id, kind: "predecessor", tone });
  return arrows;
}

/** @type {(member: Member) => Arrow[]} */
function fingers({ id, fingers: table }) {
  return [...new Set((table ?? []).map((p) => p.id))].map((to) => ({ from: id, to, kind: "finger" }));
}

/** @type {(lookup: Lookup) => Arrow[]} */
function hops({ path, successor }) {
  const asked = path ?? [];
  /** @type {Arrow[]} */
  const arrows = asked.slice(1).map((to, i) => ({ from: asked[i].id, to: to.id, kind: "hop", label: String(i + 1) }));
  const end = asked.at(-1);
  if (end && end.id !== successor.id) arrows.push({ from: end.id, to: successor.id, kind: "answer" });
  return arrows;
}

/** @type {(shards: Shard[]) => Arc[]} */
function arcsOf(shards) {
  /** @type {{first: Shard, last: Shard}[]} */
  const runs = [];
  for (const shard of shards) {
    const run = runs.at(-1);
    if (run && shards.length > SLIVERS && run.last.state === shard.state) run.last = shard;
    else runs.push({ first: shard, last: shard });
  }
  return runs.map(({ first, last }) => ({
    start: turnOf(first.start),
    end: turnOf(last.end),
    state: first.state,
    title:
      first === last
        ? [`shard ${first.shard}: ${stateName(first.state)}`, ...(first.replicas ?? []).map((p) => p.address + (p.id === first.leader?.id ? " (leader)" : ""))].join("\n")
        : `shards ${first.shard} to ${last.shard}: ${stateName(first.state)}`,
  }));
}
