// Shows the open decisions of a refused file as choices, with the suggested ones checked.

import { element, say } from "./dom.js";

const LABELS = {
  drop: "Leave it out",
  categorical: "Use it as categories",
  "missing=fill": "Fill the gaps",
  "missing=drop": "Leave out those rows",
  "header=true": "It names the columns",
  "header=false": "It is data",
  "decimal=point": "1.5 is one and a half",
  "decimal=comma": "1,5 is one and a half",
  "transpose=true": "The samples are in columns",
  "transpose=false": "The samples are in rows",
  "match_levels=true": "Take them as the same",
  na_values: "Read them as missing values",
  n_rows: "End the table there",
};

/** Fills `box`, and calls `settle` with the chosen `{parameter, value}`s once they are confirmed. */
export function offer(box, decisions = [], settle = () => {}) {
  const chosen = decisions.map(({ choices }) => choices.find((choice) => choice.suggested));
  const confirm = Object.assign(element("button", "Use these choices"), { type: "button" });
  const check = () => {
    confirm.disabled = decisions.some(({ choices }, k) => choices.length && !chosen[k]);
  };
  const groups = decisions.map(({ detail, choices }, k) => {
    const group = element("fieldset", "", "row");
    const legend = element("legend", "");
    say(legend, detail);
    const radios = choices.map((choice) =>
      radio(`${box.id}-${k}`, choice, () => {
        chosen[k] = choice;
        check();
      }),
    );
    group.append(legend, ...radios);
    return group;
  });
  confirm.addEventListener("click", () => settle(chosen.filter(Boolean)));
  confirm.hidden = !decisions.some(({ choices }) => choices.length);
  check();
  box.replaceChildren(...groups, confirm);
  box.hidden = !decisions.length;
}

function radio(name, { parameter, value, suggested }, onChange) {
  const input = Object.assign(element("input", ""), { type: "radio", name, checked: suggested });
  input.addEventListener("change", onChange);
  const label = element("label", "", "choice");
  const text = LABELS[`${parameter}=${value}`] ?? LABELS[parameter] ?? `${parameter}=${value}`;
  label.append(input, element("span", text));
  return label;
}
