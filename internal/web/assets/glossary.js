// The properties that the pages name, in plain words.
import { html } from "./dom.js";

/** The conjuncts of the invariant, then the two local monitors, with what each says. */
export const INVARIANTS = new Map([
  ["AtLeastOneRing", "Following best successors leads round a cycle."],
  ["AtMostOneRing", "Every ring member can reach every other."],
  ["OrderedRing", "The ring passes its members in identifier order."],
  ["ConnectedAppendages", "Every member off the ring has a path to it."],
  ["BaseNotSkipped", "No successor list jumps over a base member."],
  ["NoDuplicates", "No list repeats an entry or names its owner."],
  ["OrderedSuccessorLists", "Every successor list runs clockwise."],
]);

/** What is wrong when a property is broken. */
export const FAULTS = new Map([
  ["AtLeastOneRing", "No member can reach itself by best successors."],
  ["AtMostOneRing", "The members have split into separate rings."],
  ["OrderedRing", "The ring passes its members out of order."],
  ["ConnectedAppendages", "A member off the ring has no path to it."],
  ["BaseNotSkipped", "A successor list jumps over a base member."],
  ["NoDuplicates", "A list repeats an entry or names its owner."],
  ["OrderedSuccessorLists", "A successor list is out of order."],
  ["Ideal", "Some successor or predecessor is wrong."],
  ["OrderedAppendages", "An appendage’s path to the ring is out of order."],
  ["OrderedMerges", "An appendage meets the ring at the wrong place."],
  ["ValidSuccessorList", "A list skips a live member that the node before still lists."],
  ["NoEjects", "A ring member lists an appendage."],
  ["NoConflictingDates", "The lists imply that each of two members joined before the other."],
]);

/**
 * One line of a list of checks. The sign and the hidden word say what the colour says.
 * @param {"holds" | "broken" | "unmet"} state unmet is not so, but no fault in itself
 * @param {string} text
 * @param {string} [detail]
 */
export function checkLine(state, text, detail) {
  const [sign, word] = { holds: ["✓", "Yes: "], broken: ["✕", "Broken: "], unmet: ["–", "No: "] }[state];
  return html(
    "li",
    { class: state, title: INVARIANTS.get(text) },
    html("span", { class: "sign", "aria-hidden": true }, sign),
    html("span", {}, html("span", { class: "spoken" }, word), text, detail && html("small", {}, detail)),
  );
}
