// The form: queues the fit and goes to its report, or stays to predict.

import { address, randomName, request, savedKey, saveKey } from "./api.js";
import { currentDataset, read, sharedOptions } from "./dataset.js";
import { find, say } from "./dom.js";
import "./drop.js";
import { blameOptions, fitRequest, resetModel, restoreModel } from "./model.js";
import { fileOf, forget, predict } from "./new_rows.js";
import { follow } from "./progress.js";

const rows = find("#predict");
const forgetRows = () => forget(rows);
// The same request keeps its key, so pressing Fit again finds the fit instead of queueing another.
let sent = {};
let waiting = new AbortController();

async function queue(spec) {
  const body = JSON.stringify(spec);
  if (sent.body !== body) sent = { body, key: randomName() };
  const response = await request(address("v1/fits"), {
    method: "POST",
    // A quick fit goes straight to its result.
    headers: { "Content-Type": "application/json", "Idempotency-Key": sent.key, Prefer: "wait=0.5" },
    body,
  });
  return response.json();
}

async function submit() {
  if (!find("#file").files.length) throw new Error("Choose a file first.");
  const dataset = await currentDataset();
  if (!dataset) throw new Error("The data is not ready. See the message under the file.");
  const { signal } = (waiting = new AbortController());
  const fit = await queue(fitRequest(dataset));
  const report = address(`v1/fits/${fit.id}/report`);
  if (!fileOf(rows)) {
    sent = {};
    return location.assign(report);
  }
  find("#fit-report a").href = report;
  find("#fit-report").hidden = find("#watch").hidden = false;
  try {
    const { status, error } = await follow(fit.id, signal);
    if (status !== "succeeded") throw new Error(error?.detail ?? "The fit was cancelled.");
  } catch (error) {
    sent = {};
    throw error;
  } finally {
    find("#watch").hidden = true;
  }
  const { result } = await (await request(address(`v1/fits/${fit.id}`), { signal })).json();
  await predict(rows, fit.id, sharedOptions(dataset), result.warnings);
}

/** Nothing on the page may outlast the data that it was made from. */
function forgetFit() {
  waiting.abort();
  forgetRows();
  say(find("#fit-error"));
  find("#fit-report").hidden = true;
}

find("#fit").addEventListener("submit", async (event) => {
  event.preventDefault();
  forgetFit();
  blameOptions();
  find("#submit").disabled = true;
  try {
    await submit();
  } catch (error) {
    if (error.name !== "AbortError") say(find("#fit-error"), error.message);
    blameOptions(error.fields);
  }
  find("#submit").disabled = false;
});
find("#submit").disabled = false; // until now, a submission would have reloaded the page
addEventListener("reading", forgetFit);
addEventListener("replaced", resetModel);
find("#new-rows").addEventListener("change", forgetRows);
find("#model").addEventListener("input", forgetRows);

const key = find("#key");
if (key) {
  key.value = savedKey();
  key.addEventListener("input", () => saveKey(key.value));
  key.addEventListener("change", read);
}

// Going back from a report, the browser restores the controls but may not restore the script.
addEventListener("pageshow", (event) => {
  if (event.persisted) return;
  restoreModel();
  read();
});
