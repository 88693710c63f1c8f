// Where things go. The origin is the circle's centre, lengths are CSS pixels,
// and an angle is a turn: a fraction of the circle, clockwise from the top.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{turn: number, radius: number}} Place */
/** @typedef {(t: number) => Point} Curve from t = 0 to t = 1 */

export const TAU = 2 * Math.PI;

/** @type {(turn: number, radius: number) => Point} */
export const polar = (turn, radius) => ({ x: radius * Math.sin(turn * TAU), y: -radius * Math.cos(turn * TAU) });

/** @type {(a: Point, b: Point) => number} */
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/** @type {(from: number, to: number) => number} */
export const clockwise = (from, to) => (((to - from) % 1) + 1) % 1;

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** @type {(p: Point) => string} */
export const xy = (p) => `${p.x.toFixed(1)} ${p.y.toFixed(1)}`;

/**
 * Moves crowded turns apart, in order and as little as possible, until
 * neighbours are at least gap apart. The results may lie outside 0 to 1.
 * @param {number[]} turns ascending
 * @param {number} gap less than 1 / turns.length
 */
export function spread(turns, gap) {
  /** @type {{first: number, size: number}[]} runs of turns exactly gap apart */
  const runs = [];
  // Three laps, so that the middle one feels the crowds on both sides of the top.
  for (const turn of [-1, 0, 1].flatMap((lap) => turns.map((t) => t + lap))) {
    let run = { first: turn, size: 1 };
    for (let last; (last = runs.at(-1)) && last.first + last.size * gap > run.first; runs.pop()) {
      const overlap = last.first + last.size * gap - run.first;
      const size = last.size + run.size;
      run = { first: last.first - (overlap * run.size) / size, size };
    }
    runs.push(run);
  }
  const laps = runs.flatMap(({ first, size }) => Array.from({ length: size }, (_, i) => first + i * gap));
  return laps.slice(turns.length, 2 * turns.length);
}

/**
 * Returns the stretching of the circle that takes each of from to its match in
 * to. Shards and keys go through it, to stay between the right members.
 * @param {number[]} from ascending
 * @param {number[]} to
 * @returns {(turn: number) => number}
 */
export function stretch(from, to) {
  if (from.length === 0) return (turn) => turn;
  const xs = [from[from.length - 1] - 1, ...from, from[0] + 1];
  const ys = [to[to.length - 1] - 1, ...to, to[0] + 1];
  return (turn) => {
    const i = xs.findIndex((x) => x >= turn);
    return ys[i - 1] + ((turn - xs[i - 1]) / (xs[i] - xs[i - 1])) * (ys[i] - ys[i - 1]);
  };
}

/**
 * Follows the circle from a to b, bulging outwards on the way.
 * @param {Place} a
 * @param {Place} b
 * @param {number} span in turns; negative is anticlockwise
 * @param {number} bulge
 * @returns {Curve}
 */
export function around(a, b, span, bulge) {
  // Leave the outer lane early, and enter it late, to pass inside whatever is in it.
  const ease = (/** @type {number} */ t) => (a.radius > b.radius ? t : t * t);
  return (t) => polar(a.turn + span * t, a.radius + (b.radius - a.radius) * ease(t) + bulge * 4 * t * (1 - t));
}

/**
 * Cuts across the circle. It keeps to the right, so that opposite arrows do not
 * coincide, and short chords bow more, to clear the members that they skip.
 * @param {Place} from
 * @param {Place} to
 * @param {number} extra more bow, as a fraction of the length
 * @returns {Curve}
 */
export function across(from, to, extra) {
  const a = polar(from.turn, from.radius);
  const b = polar(to.turn, to.radius);
  const shortness = Math.max(0, 1 - distance(a, b) / (1.5 * Math.min(from.radius, to.radius)));
  // Between near neighbours the right of an anticlockwise chord is outside the circle.
  const side = shortness > 0.3 && clockwise(from.turn, to.turn) > 0.5 ? -1 : 1;
  const bow = side * (0.08 + extra + 0.75 * shortness ** 2);
  return (t) => ({
    x: a.x + (b.x - a.x) * t - (b.y - a.y) * bow * 2 * t * (1 - t),
    y: a.y + (b.y - a.y) * t + (b.x - a.x) * bow * 2 * t * (1 - t),
  });
}

/**
 * A small circle from a place back to itself.
 * @param {Place} at
 * @param {number} size its radius; it lies inside the ring if this is positive
 * @returns {Curve}
 */
export function loop(at, size) {
  const centre = polar(at.turn, at.radius - size);
  return (t) => {
    const p = polar(at.turn + t, size);
    return { x: centre.x + p.x, y: centre.y + p.y };
  };
}

/**
 * Turns a curve into an arrow that stays clear of the discs at its ends.
 * @param {Curve} curve
 * @param {[number, number]} clearances at its tail and at its tip
 * @param {number} headLength
 */
export function arrowAlong(curve, clearances, headLength) {
  const start = leave(curve, 0, 0.5, clearances[0]);
  const tip = leave(curve, 1, 0.5, clearances[1]);
  const neck = leave(curve, tip, start, headLength);
  const points = Array.from({ length: 33 }, (_, i) => curve(start + ((neck - start) * i) / 32));
  const a = curve(neck);
  const b = curve(tip);
  const wing = (/** @type {number} */ k) => xy({ x: a.x + (b.y - a.y) * k, y: a.y - (b.x - a.x) * k });
  return {
    line: `M${points.map(xy).join("L")}`,
    head: `M${xy(b)}L${wing(0.42)}L${wing(-0.42)}Z`,
    middle: curve(0.5),
    reach: distance(points[0], b),
  };
}

/**
 * Bisects for the t, between from and limit, at which the curve is gap away from curve(from).
 * @type {(curve: Curve, from: number, limit: number, gap: number) => number}
 */
function leave(curve, from, limit, gap) {
  const origin = curve(from);
  let [near, far] = [from, limit];
  for (let i = 0; i < 12; i++) {
    const t = (near + far) / 2;
    if (distance(origin, curve(t)) < gap) near = t;
    else far = t;
  }
  return far;
}

/**
 * An SVG path clockwise along a circle, in halves so that it can go all the way.
 * @type {(from: number, to: number, radius: number) => string}
 */
export function arcPath(from, to, radius) {
  const upTo = (/** @type {number} */ turn) => `A${radius} ${radius} 0 0 1 ${xy(polar(turn, radius))}`;
  return `M${xy(polar(from, radius))}${upTo((from + to) / 2)}${upTo(to)}`;
}
