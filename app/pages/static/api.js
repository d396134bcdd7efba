// Requests to the service. The key travels in a header only, and lives as long as the tab.

const ROOT = new URL("..", import.meta.url);
const KEY = "ssnfit-key";
const UNREACHABLE = "The service did not answer. Check that it is running, then try again.";

export const savedKey = () => sessionStorage.getItem(KEY) ?? "";
export const saveKey = (key) => sessionStorage.setItem(KEY, key.trim());
export const address = (path) => new URL(path, ROOT);

/** Not crypto.randomUUID, which a page served over plain HTTP lacks. */
export function randomName() {
  const random = crypto.getRandomValues(new Uint32Array(4));
  return Array.from(random, (part) => part.toString(16).padStart(8, "0")).join("");
}

/** A refusal. `status` is 0 if there was no answer. */
export class Problem extends Error {
  constructor(status, body = {}) {
    const fallback = status ? `The service answered with status ${status}.` : UNREACHABLE;
    super(status === 401 ? "This API key is not known." : (body.detail ?? fallback));
    this.status = status;
    this.parameter = body.parameter;
    this.columns = body.columns;
    this.decisions = body.decisions ?? [];
    this.fields = (body.errors ?? []).map(({ field }) => field);
  }
}

function authorization() {
  const key = savedKey();
  if (/[^\x20-\x7e]/.test(key)) throw new Problem(401); // no header could carry it
  return key ? { Authorization: `Bearer ${key}` } : {};
}

/** The response, whatever its status. */
function send(url, { headers, ...options } = {}) {
  return fetch(url, { ...options, headers: { ...headers, ...authorization() } }).catch(() => {
    throw new Problem(0);
  });
}

/** The response, or a thrown Problem. */
export async function request(url, options) {
  const response = await send(url, options);
  if (!response.ok) throw new Problem(response.status, await response.json().catch(() => ({})));
  return response;
}

/** A page of the service, fetched with the key. It may be the page of an error. */
export async function fetchPage(url, signal) {
  const response = await send(url, { headers: { Accept: "text/html" }, cache: "no-store", signal });
  if (response.status === 401) throw new Problem(401);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!page.querySelector("main")) throw new Problem(response.status); // a proxy's own error page
  return page;
}

/** Posts a dataset. Unlike fetch, XMLHttpRequest tells how much has been sent. */
export function upload(file, query, signal, onProgress) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const xhr = new XMLHttpRequest();
    xhr.open("POST", address(`v1/datasets?${query}`));
    xhr.responseType = "json";
    for (const header of Object.entries(authorization())) xhr.setRequestHeader(...header);
    xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    xhr.onloadend = () => {
      if (xhr.status === 200 || xhr.status === 201) resolve(xhr.response);
      else reject(new Problem(xhr.status, xhr.response ?? {}));
    };
    signal.addEventListener("abort", () => xhr.abort());
    xhr.send(file);
  });
}

/** Yields each server-sent event. EventSource would do, but it cannot send a header. */
export async function* events(url, signal) {
  const response = await request(url, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const data = /^data: ?(.*)$/m.exec(block);
      if (data) yield { name: /^event: ?(.*)$/m.exec(block)?.[1], data: JSON.parse(data[1]) };
    }
  }
}
