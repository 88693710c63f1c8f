// The properties that the pages name, in plain words.
import { html } from "./dom.js";

/** What each property says when it holds. */
export const MEANINGS = new Map([
  ["AtLeastOneRing", "Following best successors leads round a cycle."],
  ["AtMostOneRing", "Every ring member can reach every other."],
  ["OrderedRing", "The ring passes its members in identifier order."],
  ["ConnectedAppendages", "Every member off the ring has a path to it."],
  ["BaseNotSkipped", "No successor list jumps over a base member."],
  ["NoDuplicates", "No list repeats an entry or names its owner."],
  ["OrderedSuccessorLists", "Every successor list runs clockwise."],
  ["Ideal", "Every successor and predecessor is the right one."],
  ["OrderedAppendages", "An appendage's path to the ring is in identifier order."],
  ["OrderedMerges", "An appendage meets the ring where its identifier belongs."],
  ["ValidSuccessorList", "A member that one list skips is not the second successor of the node before."],
  ["NoEjects", "No ring member lists an appendage."],
  ["NoConflictingDates", "The lists never imply that each of two members joined before the other."],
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
    { class: state, title: MEANINGS.get(text) },
    html("span", { class: "sign", "aria-hidden": true }, sign),
    html("span", {}, html("span", { class: "spoken" }, word), text, detail && html("small", {}, detail)),
  );
}
