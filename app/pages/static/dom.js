// Users' text only ever enters a page as text nodes.

export const find = (selector) => document.querySelector(selector);
export const findAll = (selector) => [...document.querySelectorAll(selector)];
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Shows a message, with `quoted` parts as code, or hides the notice if there is none. */
export function say(notice, message = "") {
  const parts = message.split(/`([^`]+)`/);
  notice.replaceChildren(...parts.map((part, k) => (k % 2 ? element("code", part) : part)));
  notice.hidden = !message;
}

export function notices(messages, kind = "") {
  return messages.map((message) => {
    const notice = element("p", "", `notice ${kind}`);
    say(notice, message);
    return notice;
  });
}

/** Puts controls back as the page first had them. */
export function reset(controls) {
  for (const control of controls) {
    if (["radio", "checkbox"].includes(control.type)) control.checked = control.defaultChecked;
    else control.value = control.defaultValue ?? "";
  }
}

export function reveal(control) {
  for (let fold = control.closest("details"); fold; fold = fold.parentElement.closest("details")) {
    fold.open = true;
  }
}

/** Marks the controls that an error names, and no others. */
export function blame(controls, names = []) {
  for (const control of controls) {
    control.ariaInvalid = names.includes(control.name) ? "true" : null;
    if (control.ariaInvalid) reveal(control);
  }
}
