// The form's first part: uploads the file, and has it read again whenever an option changes.
//
// It tells the other parts by events: `reading` when a read starts, `dataset` when one succeeds,
// and `replaced` when a file takes another's place.

import { address, randomName, request, upload } from "./api.js";
import { offerColumns, setTicked, shownAsTicked, ticked } from "./columns.js";
import { offer } from "./decisions.js";
import { blame, counted, element, find, findAll, notices, reset, say } from "./dom.js";

const MOST_LISTED = 1000; // with more columns, typing a name is quicker than a list
const LONGEST_NAME = 200;
const ARRAY_FORMATS = ["npz", "npy", "libsvm", "mtx", "mat"];
const MOST_CLASSES = Math.max(...JSON.parse(find("#loss").dataset.mostClasses).map(([, most]) => most));
const DELIMITERS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

const list = find("#target-list select");
const typed = find("#target-text input");
const options = findAll("#options [name], #survival [name]");
const optionNamed = (name) => options.find((option) => option.name === name);
let running = new AbortController();
let stored = Promise.resolve(null);
let heldAs = null; // the name under which the service holds the present files
let hasFile = false;

/** The dataset as it now stands, or null. After a failure it tries once more. */
export const currentDataset = async () => (await stored) ?? read();

/** The reading options that also hold for a file to predict. */
export function sharedOptions({ reading }) {
  const shared = find("#options").dataset.shared.split(" ").map(optionNamed);
  const query = new URLSearchParams(shared.flatMap(({ name, value }) => (value ? [[name, value]] : [])));
  // Without a header these are positions, which differ in a file that lacks the target.
  for (const name of reading.header === false ? [] : reading.dropped_columns) {
    if (!/^-?\d+$/.test(name)) query.append("drop", name);
  }
  return query;
}

/** What was set for one file does not carry over to the next. What was set ahead of it stays. */
function readNewFile() {
  if (hasFile) {
    reset(options.filter((option) => !option.ariaInvalid));
    find("#y-file").value = "";
    dispatchEvent(new Event("replaced"));
  }
  setTicked([]);
  offerColumns([]);
  return readNewTargets();
}

function readNewTargets() {
  heldAs = null;
  clearMessages();
  list.replaceChildren();
  typed.value = "";
  find("#target-list").hidden = find("#target-text").hidden = true;
  return read();
}

export function read() {
  running.abort();
  running = new AbortController();
  hasFile ||= find("#file").files.length > 0;
  dispatchEvent(new Event("reading"));
  return (stored = store(running.signal));
}

async function store(signal) {
  const [file] = find("#file").files;
  const bar = find("#upload");
  find("#file-name").textContent = file?.name ?? "Drop a file here, or choose one";
  bar.hidden = !file;
  if (!file) return null;
  try {
    if (!file.size) throw new Error("This file is empty.");
    // Learn of a wrong key before sending a large file.
    if (find("#key")) await request(address("v1/datasets?limit=1"));
    const dataset = await send(file, signal, (share) => {
      if (share < 1) bar.value = share;
      else bar.removeAttribute("value"); // sent; the service is reading it
    });
    describe(dataset);
    dispatchEvent(new CustomEvent("dataset", { detail: dataset }));
    return dataset;
  } catch (problem) {
    if (!signal.aborted) explain(problem);
    return null;
  } finally {
    if (!signal.aborted) bar.hidden = true;
  }
}

/** The bytes travel once, unless the service has let go of them since. */
async function send(file, signal, onProgress) {
  if (heldAs) {
    try {
      return await upload(null, query(heldAs), signal, onProgress);
    } catch (problem) {
      if (problem.status !== 404) throw problem;
    }
  }
  const [y] = find("#y-file").files;
  const both = new FormData();
  both.append("file", file);
  if (y) both.append("y", y);
  heldAs = randomName();
  return upload(y ? both : file, query(heldAs), signal, onProgress);
}

// Not at the start of each upload: leaving a field by a click would move the button under it.
function clearMessages() {
  find("#reading").replaceChildren();
  say(find("#data-error"));
  offer(find("#decisions"));
  blame(options);
}

function query(hold) {
  const given = [["target", typed.value], ...options.map(({ name, value }) => [name, value])];
  const dropped = ticked().map((name) => ["drop", name]);
  const name = find("#file").files[0].name.replace(/\p{Cc}/gu, " ").slice(-LONGEST_NAME);
  return new URLSearchParams([...given.filter(([, value]) => value), ...dropped, ["name", name], ["hold", hold]]);
}

function describe(dataset) {
  clearMessages();
  const { reading, categories, convolution } = dataset;
  const coded = Object.keys(categories);
  const notes = [
    reading.format.toUpperCase(),
    reading.sheet && `sheet “${reading.sheet}”`,
    reading.delimiter && `separated by ${DELIMITERS[reading.delimiter] ?? reading.delimiter}`,
    reading.decimal === "," && "decimal commas",
    reading.header === false && "no header",
    reading.transposed && "samples in columns",
    reading.joined_by && `joined to the targets by ${reading.joined_by}`,
    reading.offset && `offset by “${reading.offset}”`,
    reading.dropped_rows && `${counted(reading.dropped_rows, "row")} dropped`,
    coded.length && `${counted(coded.length, "text column")} as indicators`,
  ];
  const size = convolution
    ? `An image of ${convolution.shape.join(" × ")} and its kernel`
    : `${counted(dataset.n_samples, "row")}, ${counted(dataset.n_features, "feature")} and ` +
      counted(dataset.n_targets, "target");
  const shape = `${size}. Read as ${notes.filter(Boolean).join(", ")}.`;
  find("#reading").replaceChildren(element("p", shape), ...notices(dataset.warnings));

  // Arrays X and y leave no target to choose. Of JSON, only a table has a decimal mark.
  if (reading.joined_by || ARRAY_FORMATS.includes(reading.format)) return;
  if (reading.format === "json" && !reading.decimal) return;
  const sources = new Map(coded.flatMap((name) => categories[name].map((v) => [`${name}=${v}`, name])));
  const features = [...new Set((dataset.feature_names ?? []).map((name) => sources.get(name) ?? name))];
  const couldBeTarget = (name) => !coded.includes(name) || categories[name].length <= MOST_CLASSES;
  typed.value ||= reading.target.join(",");
  // Without a header the service names the features, but not the table's columns.
  if (reading.header === false) return;
  offerTargets([...reading.target, ...features.filter(couldBeTarget)]);
  const inUse = [...reading.target, reading.weights, reading.offset, reading.exposure, reading.fold_column];
  inUse.push(reading.status, reading.strata);
  offerColumns([...features, ...reading.target, ...reading.dropped_columns], reading.dropped_columns, inUse);
}

function explain(problem) {
  clearMessages();
  const unasked = problem.parameter === "target" && problem.columns && !typed.value;
  if (unasked) find("#reading").replaceChildren(element("p", "Now choose the column to predict."));
  else if (problem.columns || !problem.decisions?.length) say(find("#data-error"), problem.message);
  else {
    say(find("#data-error"), `This file needs ${counted(problem.decisions.length, "decision")}.`);
    offer(find("#decisions"), problem.decisions, settle);
    return;
  }

  if (problem.columns) {
    offerTargets(problem.columns);
    offerColumns(problem.columns);
  } else if (problem.status === 422 && !list.length) offerTargets([]);
  blame(options, [problem.parameter]);
}

function settle(choices) {
  for (const { parameter, value } of choices) {
    const option = optionNamed(parameter);
    const adds = option.dataset.kind === "list" && option.value;
    option.value = adds ? `${option.value},${value}` : value;
  }
  read();
}

/** To take back a column that `drop` names, perhaps by a pattern, the ticks take its place. */
function tick({ target: box }) {
  const others = ticked().filter((name) => name !== box.value);
  if (box.checked) setTicked([...others, box.value]);
  else {
    setTicked(shownAsTicked());
    optionNamed("drop").value = "";
  }
  read();
}

function offerTargets(columns) {
  const listed = new Set([...list.options].map((option) => option.value));
  const fits = columns.length > 0 && columns.length <= MOST_LISTED;
  const asList = fits && (!typed.value || columns.includes(typed.value));
  // Keep the list if it will do, so that it does not change order under the arrow keys.
  if (asList && !columns.every((name) => listed.has(name))) {
    const choices = columns.map((name) => new Option(name, name));
    const several = new Option("Several columns…", "");
    list.replaceChildren(new Option("Choose…", ""), ...choices, several);
    list.options[0].disabled = true;
  }
  list.value = typed.value;
  find("#target-list").hidden = !asList;
  find("#target-text").hidden = asList;
}

list.addEventListener("change", () => {
  if (list.value) {
    typed.value = list.value;
    setTicked(ticked().filter((name) => name !== list.value));
    read();
  } else {
    offerTargets([]);
    typed.focus();
  }
});
find("#columns .ticks").addEventListener("change", tick);
find("#file").addEventListener("change", readNewFile);
find("#y-file").addEventListener("change", readNewTargets);
for (const control of [typed, ...options]) control.addEventListener("change", read);
