import assert from "node:assert/strict";
import test from "node:test";
import { spread, stretch } from "./assets/geometry.js";

/** Seeded turns, huddled within width of the top of the circle, on both sides of it. */
function huddle(n, width) {
  let seed = n;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return Array.from({ length: n }, () => (1 + (random() - 0.5) * width) % 1).sort((a, b) => a - b);
}

for (const [n, width] of [[1, 1], [2, 0.001], [4, 1], [12, 0.01], [200, 1], [200, 0.3]]) {
  test(`${n} members within ${width} of a turn`, () => {
    const turns = huddle(n, width);
    const gap = Math.min(0.05, 0.85 / n);
    const moved = spread(turns, gap);
    const stretched = stretch(turns, moved);
    const after = (list, i) => list[i + 1] ?? list[0] + 1;
    turns.forEach((turn, i) => {
      assert.ok(after(moved, i) - moved[i] > 0.999 * gap, `member ${i} is crowded`);
      const key = (turn + after(turns, i)) / 2;
      const drawn = stretched(key % 1) + Math.floor(key);
      assert.ok(moved[i] < drawn && drawn < after(moved, i), `a key after member ${i} is drawn elsewhere`);
    });
  });
}

test("members with room do not move", () => {
  assert.deepEqual(spread([0.1, 0.4, 0.9], 0.05), [0.1, 0.4, 0.9]);
});
