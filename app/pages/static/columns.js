// A box for each of the table's columns. A ticked one is left out.

import { count, element, find, findAll } from "./dom.js";

const MOST_LISTED = 5000; // with more, a pattern in `drop` is quicker
const MOST_UNSEARCHED = 24;

const memory = find("#ticked");
const search = find("#column-search input");
const boxes = () => findAll("#columns .ticks input");

export const ticked = () => JSON.parse(memory.value);
export const setTicked = (names) => (memory.value = JSON.stringify(names));
export const shownAsTicked = () => boxes().flatMap((box) => (box.checked ? [box.value] : []));

/** `dropped` are left out too, by whatever means. Those `inUse` have a role, such as the target. */
export function offerColumns(columns, dropped = [], inUse = []) {
  const listed = new Set(boxes().map((box) => box.value));
  // Keep the boxes if they will do, so that none moves or loses the focus.
  if (!columns.length || !columns.every((name) => listed.has(name))) {
    const names = columns.length <= MOST_LISTED ? [...new Set(columns)] : [];
    find("#columns .ticks").replaceChildren(...names.map(tick));
    find("#columns").hidden = !names.length;
    find("#column-search").hidden = names.length <= MOST_UNSEARCHED;
    search.value = "";
  }
  const [out, taken] = [new Set([...ticked(), ...dropped]), new Set(inUse)];
  for (const box of boxes()) {
    box.checked = out.has(box.value);
    box.disabled = taken.has(box.value) && !box.checked;
  }
  const total = shownAsTicked().length;
  find("#left-out").textContent = total ? ` (${count(total)})` : "";
}

function tick(name) {
  const label = element("label", "", "choice");
  label.append(Object.assign(element("input", ""), { type: "checkbox", value: name }), element("bdi", name));
  return label;
}

search.addEventListener("input", () => {
  const part = search.value.trim().toLowerCase();
  for (const box of boxes()) box.parentElement.hidden = !box.value.toLowerCase().includes(part);
});
search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
