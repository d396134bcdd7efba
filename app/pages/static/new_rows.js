// Sends a file of new rows to a fit, to predict or to score, and shows what comes back.
//
// A `zone` holds the file's input, and the places of the macro `rows_outcome`.

import { address, request } from "./api.js";
import { offer } from "./decisions.js";
import { counted, element, find, notices, say } from "./dom.js";

const running = new WeakMap();
const part = (zone, name) => zone.querySelector(`[data-part=${name}]`);

export const fileOf = (zone) => zone.querySelector("input[type=file]").files[0];

/** Stops the work on the zone's file, and takes away what was made from it. */
export function forget(zone) {
  running.get(zone)?.abort();
  part(zone, "result").replaceChildren();
  if (zone.dataset.shows) find(zone.dataset.shows).hidden = true;
  say(part(zone, "error"));
  offer(part(zone, "decisions"));
}

/** Offers the predictions as a CSV file. `warnings` are the model's own. */
export function predict(zone, fitId, query, warnings = []) {
  query.set("id_column", "auto");
  query.set("output_format", "csv");
  return send(zone, `v1/fits/${fitId}/predict`, query, async (response) => {
    const total = counted(Number(response.headers.get("Ssnfit-Rows")), "prediction");
    const link = element("a", `Download ${total}`, "button");
    link.href = URL.createObjectURL(await response.blob());
    link.download = `${fileOf(zone).name.replace(/\.[^.]*$/, "")}-predictions.csv`;
    const ofRows = JSON.parse(response.headers.get("Ssnfit-Warnings") ?? "[]");
    return [...notices(warnings), ...notices(ofRows, "routine"), link];
  });
}

/** The service draws the scores, and they go in the element that the zone `shows`. */
export function score(zone, fitId, query) {
  return send(zone, `fits/${fitId}/scorecard`, query, async (response) => {
    const card = new DOMParser().parseFromString(await response.text(), "text/html").body;
    const [section, title] = [find(zone.dataset.shows), `Scores on ${fileOf(zone).name}`];
    section.replaceChildren(element("h2", title, "part"), ...card.children);
    section.hidden = false;
    section.scrollIntoView({ block: "nearest" });
    return [Object.assign(element("a", title), { href: zone.dataset.shows })];
  });
}

async function send(zone, path, query, show) {
  forget(zone);
  const body = fileOf(zone);
  if (!body) return;
  const { signal } = running.set(zone, new AbortController()).get(zone);
  const result = part(zone, "result");
  result.replaceChildren(element("p", "Working…", "muted"));
  try {
    if (!body.size) throw new Error("This file is empty.");
    const response = await request(address(`${path}?${query}`), { method: "POST", body, signal });
    const shown = await show(response);
    if (!signal.aborted) result.replaceChildren(...shown);
  } catch (problem) {
    if (signal.aborted) return;
    result.replaceChildren();
    const open = problem.decisions?.length;
    say(part(zone, "error"), open ? `This file needs ${counted(open, "decision")}.` : problem.message);
    offer(part(zone, "decisions"), problem.decisions, (choices) => {
      for (const { parameter, value } of choices) query.append(parameter, value);
      send(zone, path, query, show);
    });
  }
}
