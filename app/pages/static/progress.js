// Shows a fit's progress, with a button to cancel it.

import { address, events, Problem, request } from "./api.js";
import { count, find, say } from "./dom.js";

const RETRY_MILLISECONDS = 2000;

/** Gives the fit once it has ended. It outlives a restart of the service, and so does this. */
export async function follow(id, signal) {
  const cancel = () => request(address(`v1/fits/${id}/cancel`), { method: "POST" });
  find("#cancel").onclick = () => cancel().catch((error) => say(find("#cancel-error"), error.message));
  for (;;) {
    try {
      for await (const { name, data } of events(address(`v1/fits/${id}/events`), signal)) {
        if (name === "deleted") throw new Problem(404, { detail: "The fit was deleted." });
        if (name === "done") return data;
        show(data);
      }
    } catch (error) {
      if (error.status === 401 || error.status === 404) throw error;
    }
    signal?.throwIfAborted();
    announce("Reconnecting");
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
  }
}

function show({ status, progress, ahead }) {
  announce(status === "queued" ? "Waiting for a worker" : "Solving");
  Object.assign(find("#progress"), { max: progress.total, value: progress.done });
  find("#count").textContent =
    status === "queued"
      ? `${count(ahead)} ahead in the queue`
      : `${count(progress.done)} of ${count(progress.total)} solved`;
}

/** A screen reader speaks at every write, even of the same words. */
function announce(words) {
  if (find("#status").textContent === words) return;
  find("#status").textContent = words;
  say(find("#cancel-error"));
}
