// Reads what was typed for an option as the JSON that the service takes, and leaves it the checks.

import { Problem } from "./api.js";

const NUMBER = /^[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** Undefined if the control is as the page first had it. form.py gives each its kind. */
export function valueOf(control) {
  const { kind } = control.dataset;
  if (kind === "switch") return control.checked === control.defaultChecked ? undefined : control.checked;
  const text = control.value.trim().replaceAll("−", "-");
  if (!text) return undefined;
  if (kind === "text") return control.value.trim();
  if (kind === "whole" || kind === "real") return control.valueAsNumber;
  if (/^[[{"]/.test(text)) return fromJson(control);
  const parts = control.value.split(",");
  if (kind === "list") return parts.map(single);
  if (text.includes(":")) return Object.fromEntries(parts.map((part) => pair(control, part)));
  if (/^[+-]?\d+,\d+$/.test(text)) {
    const [decimal, list] = [text.replace(",", "."), text.replace(",", ", ")];
    throw mistake(control, `write \`${decimal}\` for one number, or \`${list}\` for two`);
  }
  return parts.length > 1 ? parts.map(single) : single(text);
}

function single(part) {
  const [word, signed] = [part.trim(), part.trim().replaceAll("−", "-")];
  if (NUMBER.test(signed) && Number.isFinite(Number(signed))) return Number(signed);
  return word === "null" ? null : word;
}

/** A name may hold a colon, and a value does not. */
function pair(control, part) {
  const colon = part.lastIndexOf(":");
  if (colon < 0) throw mistake(control, "give every value a name, as in `age: 0, dose: 2`");
  return [part.slice(0, colon).trim(), single(part.slice(colon + 1))];
}

function fromJson(control) {
  try {
    return JSON.parse(control.value);
  } catch (error) {
    throw mistake(control, `this starts as JSON, but is not (${error.message})`);
  }
}

function mistake({ name }, advice) {
  return new Problem(422, { detail: `\`${name}\`: ${advice}.`, errors: [{ field: name }] });
}
