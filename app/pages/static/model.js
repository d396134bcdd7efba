// The form's second part: turns the choice of model into a fit request.

import { blame, find, findAll, notices, reset, reveal } from "./dom.js";
import { valueOf } from "./values.js";

const FOLDS = 5;
// The elastic net states no ratio, so that the service suits it to the target's unit.
const PENALTIES = { mixed: {}, lasso: { l1_ratio: 1 }, ridge: { l1_ratio: 0 }, none: { l1: 0, l2: 0 } };
const STRENGTHS = ["l1", "l2", "l1_fraction"];

const MOST_CLASSES = Object.fromEntries(JSON.parse(find("#loss").dataset.mostClasses)); // that each loss takes
const fields = find("#fit").elements;
const typed = findAll("#model [data-kind]:not(#survival *)");
const isSet = (name) => Boolean(fields[name].value.trim());
const hasRule = () => typed.some(({ name, value }) => name.startsWith("select.") && value);
let isLossChosen = false; // by the user, whom no suggestion then overrules
let latest = {}; // dataset

export function fitRequest(dataset) {
  const spec = { dataset: dataset.id };
  // The service warns of a default loss that does not suit the target, and not of a stated one.
  if (isLossChosen || !find("#loss input").checked) spec.loss = fields.loss.value;
  for (const name of ["standardize", "fit_intercept", "nonnegative"]) {
    spec[name] = fields[name].checked;
  }
  const hasPenalty = find("#penalty").disabled || fields.penalty.value !== "none";
  if (!find("#penalty").disabled) Object.assign(spec, PENALTIES[fields.penalty.value]);
  if (hasPenalty && fields.grouping.checked && !find("#grouping").hidden) {
    spec.groups = fields.grouping.value;
  }
  if (!find("#strength").disabled && fields.strength.value !== "own") {
    spec.cv = { rule: fields.strength.value };
  }
  for (const control of typed.filter((each) => !each.matches(":disabled"))) {
    const [value, [name, key]] = [valueOf(control), control.name.split(".")];
    if (value === undefined) continue;
    const isNested = typed.some((each) => each.name.startsWith(`${name}.`));
    spec[name] = isNested ? { ...spec[name], ...(key && { [key]: value }) } : value;
  }
  if (spec.cv && !spec.cv.fold_ids && dataset.n_samples < FOLDS) spec.cv.folds ??= dataset.n_samples;
  return spec;
}

/** Opens the options that a refusal names. A part of one, such as `upper.age`, names it too. */
export function blameOptions(named = []) {
  const isNamed = ({ name }) => named.some((field) => `${field}.`.replace("[", ".").startsWith(`${name}.`));
  blame(typed, typed.filter(isNamed).map(({ name }) => name));
}

export function resetModel() {
  reset(findAll("#model [name]:not(#survival *)"));
  isLossChosen = false;
  blameOptions();
  suitTo({});
}

/** On the way back from a report the browser restores the choices, but not who made them. */
export function restoreModel() {
  isLossChosen = find("#file").files.length > 0 || !find("#loss input").checked;
  show();
}

/** Disables the choices that other options have overridden. */
function show() {
  for (const own of findAll("[data-losses]")) {
    own.hidden = own.disabled = !own.dataset.losses.split(" ").includes(fields.loss.value);
  }
  find("#survival").hidden = fields.loss.value !== "cox" && !["status", "strata"].some(isSet);
  find("#penalty").disabled = STRENGTHS.some(isSet);
  const hasNone = !find("#penalty").disabled && fields.penalty.value === "none";
  find("#strength").disabled = hasNone || hasRule();
  find("#alpha").hidden = fields.alpha.disabled = fields.strength.value !== "own" || STRENGTHS.some(isSet);
  try {
    find("#request").textContent = `POST /v1/fits\n${JSON.stringify(fitRequest(latest), null, 2)}`;
  } catch (problem) {
    find("#request").textContent = problem.message;
  }
}

function suitTo(dataset) {
  const { classes, categories = {}, convolution, status } = dataset;
  const advice = [];
  const needed = classes && !convolution ? classes.length : 0;
  const suited = status ? "cox" : Object.keys(MOST_CLASSES).find((loss) => MOST_CLASSES[loss] >= needed);
  if (!isLossChosen && suited) fields.loss.value = suited;
  if (convolution) {
    advice.push("An image is too large to cross-validate. Give `alpha`, or a rule under More options.");
    if (!latest.convolution) {
      fields.standardize.checked = fields.fit_intercept.checked = false;
      fields.strength.value = "own";
    }
  } else if (classes?.length === 2) {
    const [other, event] = classes;
    advice.push(
      `The target has two values, “${other}” and “${event}”. ` +
        `The ${suited} loss fits the probability of “${event}”.`,
    );
  } else if (needed) {
    advice.push(`The target has ${needed} classes. The ${suited} loss fits the probability of each.`);
  }
  find("#suggestion").replaceChildren(...notices(advice, "routine"));
  find("#grouping").hidden = !Object.keys(categories).length;
  latest = dataset;
  show();
}

/** Weights that are positive and sum to 1 have a fixed ℓ1 norm, so a cap chooses among them. */
function setUpMixture() {
  fields.standardize.checked = fields.fit_intercept.checked = false;
  fields.nonnegative.checked = true;
  fields.penalty.value = "none";
  fields.sum_to.value = 1;
  reveal(fields.max_nonzeros);
  fields.max_nonzeros.focus();
  show();
}

addEventListener("dataset", ({ detail }) => suitTo(detail));
find("#loss").addEventListener("change", () => (isLossChosen = true));
find("#model").addEventListener("input", show);
find("#mixture").addEventListener("click", setUpMixture);
