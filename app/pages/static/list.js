// Searches the list of fits as the user types.

import { fetchPage } from "./api.js";
import { find, say } from "./dom.js";

const PAUSE_MILLISECONDS = 200;
let running = new AbortController();
let timer;

async function search() {
  running.abort();
  const { signal } = (running = new AbortController());
  const url = new URL(location.href);
  url.search = new URLSearchParams([...new FormData(find("#search"))].filter(([, value]) => value));
  try {
    const page = await fetchPage(url, signal);
    if (!page.querySelector("#fits")) throw new Error(page.querySelector(".notice").textContent);
    find("#fits").replaceWith(page.querySelector("#fits"));
    find("#found").textContent = page.querySelector("#found").textContent;
    history.replaceState(null, "", url);
    say(find("#error"));
  } catch (error) {
    if (!signal.aborted) say(find("#error"), error.message);
  }
}

export function activateList() {
  find("#search").addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, PAUSE_MILLISECONDS);
  });
}
