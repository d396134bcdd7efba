// What can be done from a report: rename, keep, delete, predict, score and download.

import { address, fetchPage, request } from "./api.js";
import { find, findAll, say } from "./dom.js";
import { predict, score } from "./new_rows.js";

export function activateReport(fitId) {
  for (const part of findAll("[data-needs-script]")) part.hidden = false;
  activateManaging(address(`v1/fits/${fitId}`));
  for (const link of findAll("a[download]")) link.onclick = reportingTo("#download-error", download);
  if (!find("#predict")) return;
  const tasks = [() => predict(find("#predict"), fitId, query()), () => score(find("#score"), fitId, query())];
  findAll("#use input[type=file]").forEach((input, k) => input.addEventListener("change", tasks[k]));
  find("#options").addEventListener("change", () => tasks.forEach((task) => task()));
}

/** The model that is shown, and how to read the file. */
function query() {
  const given = findAll("#options [name]").map(({ name, value }) => [name, value]);
  return new URLSearchParams([...JSON.parse(find("#use").dataset.query), ...given.filter(([, value]) => value)]);
}

function activateManaging(url) {
  async function change(notes) {
    const headers = { "Content-Type": "application/json" };
    await request(url, { method: "PATCH", headers, body: JSON.stringify(notes) });
    // Only these parts, so that predictions and scores stay on the page.
    const page = await fetchPage(location.href);
    document.title = page.title;
    for (const id of ["#title", "#expiry"]) find(id).replaceChildren(...page.querySelector(id).childNodes);
  }

  for (const button of findAll("[data-opens]")) button.onclick = () => find(button.dataset.opens).showModal();
  for (const button of findAll("dialog [type=reset]")) button.onclick = () => button.closest("dialog").close();
  find("#renaming form").onsubmit = reportingTo("#renaming .bad", async ({ target: { elements } }) => {
    const tags = elements.tags.value.split(",").map((tag) => tag.trim());
    // A tag that was given through the API may hold a comma.
    const retagged = elements.tags.value !== elements.tags.defaultValue;
    await change({ name: elements.name.value.trim(), ...(retagged && { tags: tags.filter(Boolean) }) });
    for (const input of [elements.name, elements.tags]) input.defaultValue = input.value;
    find("#renaming").close();
  });
  find("#deleting form").onsubmit = reportingTo("#deleting .bad", async () => {
    await request(url, { method: "DELETE" });
    location.replace(address("fits"));
  });
  find("#keep").onchange = reportingTo("#error", ({ target: box }) =>
    change({ keep: box.checked }).catch((error) => {
      box.checked = !box.checked;
      throw error;
    }),
  );
}

/** A plain link could not send the key, nor say why a file was refused. */
async function download({ currentTarget: link }) {
  const file = await (await request(link.href)).blob();
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: link.download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A handler in place of the browser's own, whose failure shows in this notice. */
function reportingTo(notice, act) {
  return (event) => {
    event.preventDefault();
    say(find(notice));
    act(event).catch((error) => say(find(notice), error.message));
  };
}
