// The report and the list need no script to be read. This one opens them with a key, follows a
// running fit, and brings their controls to life.

import { fetchPage, savedKey, saveKey } from "./api.js";
import { find, say } from "./dom.js";
import "./drop.js";
import { activateList } from "./list.js";
import { follow } from "./progress.js";
import { activateReport } from "./report.js";

const showError = (error) => say(find("#error"), error.message);

/** Fetches this page again, with the key, and puts its content in place. */
async function refresh() {
  const page = await fetchPage(location.href);
  document.title = page.title;
  find("main").replaceWith(page.querySelector("main"));
  // Moving the focus tells a screen reader that the page is new.
  const heading = document.getElementById(location.hash.slice(1)) ?? find("h1");
  heading.tabIndex = -1;
  heading.focus();
  activate();
}

function askForKey(form) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    saveKey(find("#key").value);
    refresh().catch(showError);
  });
  form.querySelector("button").disabled = false;
  if (!savedKey()) return;
  find("main").hidden = true;
  refresh().catch((error) => {
    find("main").hidden = false;
    showError(error);
  });
}

function activate() {
  const fitId = find("main").dataset.fit;
  if (find("#unlock")) askForKey(find("#unlock"));
  if (find("#search")) activateList();
  if (fitId) activateReport(fitId);
  if (find("#watch")) follow(fitId).then(refresh).catch(() => location.reload());
  // Another key's fit looks the same as one that does not exist.
  if (find("#forget") && savedKey()) {
    find("#forget").hidden = false;
    find("#forget").onclick = () => {
      saveKey("");
      location.reload();
    };
  }
}

activate();
