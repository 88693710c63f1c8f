// Draws a scene as the paper draws a network. From the centre outwards: later
// successors and fingers; the ring, with its successors; predecessors, and
// nodes that are off the ring; shards; captions.
import { classes, html, svg, update } from "./dom.js";
import { TAU, across, arcPath, around, arrowAlong, clamp, clockwise, loop, polar, spread, stretch, xy } from "./geometry.js";

/**
 * @typedef {object} Mark a node
 * @property {string} id
 * @property {number} turn
 * @property {"member" | "appendage" | "dead" | "outside"} kind
 * @property {string} label written on it, if it is large enough
 * @property {string} title its tooltip
 * @property {boolean} base
 * @property {boolean} [chosen]
 * @property {string} [badge] one letter; in a crowd the node is only made to stand out
 * @property {string} [caption] written round the rim, where there is room
 * @property {number} [rank] higher captions get the room first; 0 is dropped in a crowd
 *
 * @typedef {object} Arrow
 * @property {string} from
 * @property {string} to
 * @property {"successor" | "later" | "predecessor" | "pending" | "finger" | "hop" | "answer"} kind
 * @property {"faded" | "strong" | "changed"} [tone]
 * @property {string} [label]
 *
 * @typedef {{start: number, end: number, state: string, title: string}} Arc
 *
 * @typedef {object} Scene
 * @property {Mark[]} marks in identifier order
 * @property {Arrow[]} arrows between marks; later ones are drawn on top
 * @property {Arc[]} [arcs]
 * @property {{turn: number, shard?: {start: number, end: number}}} [key]
 * @property {[string, string]} [centre]
 *
 * @typedef {ReturnType<typeof layOut>} Layout
 */

/** A disc smaller than this has no room for a label. */
const LABELLED = 13;

/**
 * Draws at the element's real size, so that text is as large on a phone as on a desk.
 * @param {Element} element an svg
 * @param {Scene} scene
 */
export function draw(element, scene) {
  const size = Math.max(element.clientWidth, 240);
  const layout = layOut(scene, size);
  element.setAttribute("viewBox", `${-size / 2} ${-size / 2} ${size} ${size}`);
  update(
    element,
    svg("circle", { class: "track", r: layout.ring }),
    svg("g", {}, ...(scene.arcs ?? []).map((arc) => drawArc(arc, layout))),
    svg("g", {}, ...scene.arrows.map((arrow) => drawArrow(arrow, layout))),
    svg("g", {}, ...scene.marks.map((mark) => drawMark(mark, layout))),
    svg("g", {}, ...drawCaptions(scene.marks, layout)),
    scene.key && drawKey(scene.key, layout),
    scene.centre &&
      svg("g", { class: "centre" }, svg("text", { y: -10 }, scene.centre[0]), svg("text", { y: 14 }, scene.centre[1])),
  );
}

/**
 * @param {Scene} scene
 * @param {number} size
 */
function layOut({ marks, arcs }, size) {
  const rim = size / 2 - 10;
  const band = rim - 22;
  const room = arcs ? band - 14 : rim;
  const n = Math.max(marks.length, 1);
  const disc = clamp((TAU * room * 0.19) / n, 1.4, clamp(size / 28, 15, 22));
  const lane = room - Math.max(disc, 4);
  const ring = lane - Math.max(disc * (arcs ? 1.6 : 2.2), 14);

  const turns = marks.map((mark) => mark.turn);
  const moved = spread(turns, Math.min((2 * disc + 34) / (TAU * ring), 0.85 / n));
  const places = marks.map((mark, i) => ({
    turn: moved[i],
    radius: mark.kind === "member" ? ring : lane,
    clearance: Math.max(disc * (mark.base ? 1.25 : 1.1), mark.chosen ? disc + 8 : 0),
  }));
  return {
    rim, band, ring, disc, places,
    index: new Map(marks.map((mark, i) => [mark.id, i])),
    stretched: stretch(turns, moved),
  };
}

/** @type {(id: string, layout: Layout) => Layout["places"][0]} */
function placeOf(id, { places, index }) {
  const i = index.get(id);
  if (i === undefined) throw new Error(`the scene has no node ${id}`);
  return places[i];
}

/**
 * @param {Arrow} arrow
 * @param {Layout} layout
 */
function route({ from, to, kind }, layout) {
  const { ring, disc, places } = layout;
  const a = placeOf(from, layout);
  const b = placeOf(to, layout);
  if (a === b) return loop(a, Math.max(disc, 8) * (kind === "predecessor" ? -0.85 : kind === "successor" ? 1.1 : 1.6));

  const span = clockwise(a.turn, b.turn);
  if (kind === "predecessor") {
    // Just outside the successor that usually comes the other way.
    const lift = (/** @type {typeof a} */ p) => ({ turn: p.turn, radius: p.radius + Math.max(disc * 0.5, 3) });
    return around(lift(a), lift(b), span - 1, disc * 0.25);
  }
  // A successor follows the circle unless that would take it through another node.
  const inTheWay = (/** @type {typeof a} */ p) =>
    p !== a && p !== b && clockwise(a.turn, p.turn) < span && (p.radius === ring || a.radius !== b.radius || a.radius !== ring);
  if (kind === "successor" && !places.some(inTheWay)) return around(a, b, span, 0);
  return across(a, b, kind === "successor" || kind === "later" ? 0 : 0.12);
}

/**
 * @param {Arrow} arrow
 * @param {Layout} layout
 */
function drawArrow(arrow, layout) {
  const { kind, tone, label } = arrow;
  const bold = kind === "hop" || kind === "answer" || kind === "finger" || tone === "changed";
  const headLength = bold ? 10 : clamp(layout.disc * 0.6, 2, kind === "successor" ? 11 : 8);
  const clear = (/** @type {string} */ id) => placeOf(id, layout).clearance * (kind === "predecessor" ? 0.9 : 1);
  const { line, head, middle, reach } = arrowAlong(route(arrow, layout), [clear(arrow.from), clear(arrow.to)], headLength);
  return svg(
    "g",
    { class: classes("arrow", kind, tone), "data-from": arrow.from, "data-to": arrow.to },
    tone === "changed" && svg("path", { class: "glow", d: line }),
    svg("path", { class: "line", d: line }),
    svg("path", { class: "head", d: head }),
    label && reach > 24 && drawBadge(label, middle),
  );
}

/** @type {(text: string, at: import("./geometry.js").Point) => Element} */
const drawBadge = (text, at) =>
  svg("g", { class: "badge", transform: `translate(${xy(at)})` }, svg("circle", { r: 9 }), svg("text", {}, text));

/**
 * @param {Mark} mark
 * @param {Layout} layout
 */
function drawMark(mark, layout) {
  const { turn, radius } = placeOf(mark.id, layout);
  const notable = mark.kind !== "member" || mark.base || mark.chosen || mark.badge;
  const r = Math.max(layout.disc, notable ? 4.5 : 0);
  const labelled = r >= LABELLED;
  return svg(
    "g",
    {
      class: classes("node", mark.kind, mark.base && "base", mark.chosen && "chosen", mark.badge && "badged", !labelled && "small"),
      "data-id": mark.id,
      transform: `translate(${xy(polar(turn, radius))})`,
    },
    svg("title", {}, mark.title),
    svg("circle", { class: "halo", r: r + (mark.chosen ? 7 : 3) }),
    ...drawBody(mark.kind, mark.base, r),
    labelled && svg("text", { "font-size": Math.min(r * 0.8, (r * 2.6) / mark.label.length).toFixed(1) }, mark.label),
    mark.badge && layout.disc > 7 && drawBadge(mark.badge, polar(turn + 0.09, r + 5)),
  );
}

/**
 * Base members are square, and dead nodes crossed out.
 * @type {(kind: string, base: boolean, r: number) => (Element | false)[]}
 */
function drawBody(kind, base, r) {
  const k = r * 0.92;
  return [
    base
      ? svg("rect", { class: "body", x: -k, y: -k, width: 2 * k, height: 2 * k, rx: r * 0.28 })
      : svg("circle", { class: "body", r }),
    kind === "dead" && svg("path", { class: "cross", d: `M${-k} ${-k}L${k} ${k}M${k} ${-k}L${-k} ${k}` }),
  ];
}

/**
 * @param {Arc} arc
 * @param {Layout} layout
 */
function drawArc({ start, end, state, title }, { band, stretched }) {
  const pixel = 1 / (TAU * band);
  const from = stretched(start) + pixel;
  // One sick shard among thousands must still show.
  const to = Math.max(stretched(end) - pixel, from + 3 * pixel);
  return svg("path", { class: `shard ${state}`, d: arcPath(from, to, band) }, svg("title", {}, title));
}

/**
 * @param {NonNullable<Scene["key"]>} key
 * @param {Layout} layout
 */
function drawKey({ turn, shard }, { ring, band, stretched }) {
  const at = stretched(turn);
  return svg(
    "g",
    { class: "key" },
    shard && svg("path", { class: "bracket", d: arcPath(stretched(shard.start), stretched(shard.end), band - 10) }),
    svg("path", { class: "stem", d: `M${xy(polar(at, ring))}L${xy(polar(at, band))}` }),
    svg("path", { class: "pin", d: "M0-9L9 0L0 9L-9 0Z", transform: `translate(${xy(polar(at, band))})` }),
  );
}

/**
 * Writes as many captions round the rim as fit, the highest ranks first.
 * @param {Mark[]} marks
 * @param {Layout} layout
 */
function drawCaptions(marks, layout) {
  const { rim, disc } = layout;
  /** @type {{turn: number, half: number}[]} */
  const taken = [];
  const drawn = [];
  for (const { id, caption, rank } of [...marks].sort((a, b) => (b.rank ?? 0) - (a.rank ?? 0))) {
    if (!caption || (!rank && disc < 8)) continue;
    const { turn } = placeOf(id, layout);
    const half = (caption.length * 3.5 + 3) / (TAU * rim);
    if (taken.some((t) => Math.min(clockwise(t.turn, turn), clockwise(turn, t.turn)) < t.half + half)) continue;
    taken.push({ turn, half });
    // Text at the bottom runs anticlockwise, so that it is not upside down.
    const way = Math.cos(turn * TAU) < -0.01 ? -1 : 1;
    const end = (/** @type {number} */ side) => xy(polar(turn + side * way * 0.24, rim));
    const path = `caption-${taken.length}`;
    drawn.push(
      svg("path", { id: path, fill: "none", d: `M${end(-1)}A${rim} ${rim} 0 0 ${way > 0 ? 1 : 0} ${end(1)}` }),
      svg(
        "text",
        { class: classes("caption", Boolean(rank) && "ranked") },
        svg("textPath", { href: `#${path}`, startOffset: "50%" }, caption),
      ),
    );
  }
  return drawn;
}

/**
 * One entry of a legend, in the same shapes and styles as the drawing.
 * @param {"arrow" | "node" | "shard"} family
 * @param {string} kind
 * @param {string} text
 */
export function legendEntry(family, kind, text) {
  const shapes = {
    arrow: () => [
      kind.includes("changed") && svg("path", { class: "glow", d: "M-11 0H8" }),
      svg("path", { class: "line", d: "M-14 0H7" }),
      svg("path", { class: "head", d: "M14 0L7 3V-3Z" }),
    ],
    node: () => [kind.includes("chosen") && svg("circle", { class: "halo", r: 9 }), ...drawBody(kind, kind === "base", 6)],
    shard: () => [svg("path", { d: "M-12 0H12" })],
  };
  const box = family === "node" ? { viewBox: "-10 -10 20 20", width: 20 } : { viewBox: "-15 -10 30 20", width: 30 };
  return html(
    "li",
    {},
    svg("svg", { ...box, height: 20, "aria-hidden": true }, svg("g", { class: `${family} ${kind}` }, ...shapes[family]())),
    text,
  );
}
