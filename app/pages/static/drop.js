// A dragged file goes to the file input of the `data-drop` element under it.

import { find, findAll } from "./dom.js";

/** A near miss goes to the page's first such element. The browser would open the file instead. */
const zoneOf = (event) => event.target.closest?.("[data-drop]") ?? find("[data-drop]");

function highlight(zone) {
  for (const each of findAll("[data-drop]")) each.classList.toggle("over", each === zone);
}

addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files") || !zoneOf(event)) return;
  event.preventDefault();
  highlight(zoneOf(event));
});
addEventListener("dragleave", () => highlight(null));
addEventListener("drop", (event) => {
  const input = zoneOf(event)?.querySelector("input[type=file]");
  if (!event.dataTransfer.files.length || !input) return;
  event.preventDefault();
  highlight(null);
  if (input.closest("details")) input.closest("details").open = true;
  input.files = event.dataTransfer.files;
  input.dispatchEvent(new Event("change", { bubbles: true }));
});
