// Fit a lasso with Node's own fetch (Node 20 or later):  node fit.mjs FILE TARGET
import { openAsBlob } from "node:fs";

const [file, target] = process.argv.slice(2);
const { SSNFIT_URL: url = "http://127.0.0.1:8000", SSNFIT_API_KEY: key } = process.env;

async function api(path, { headers, ...options }) {
  const authorization = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(url + path, { ...options, headers: { ...authorization, ...headers } });
  const body = await response.json();
  if (!response.ok) throw new Error(body.detail);
  return body;
}

try {
  if (!target) throw new Error("usage: fit.mjs FILE TARGET");
  const dataset = await api(`/v1/datasets?${new URLSearchParams({ target })}`, {
    method: "POST",
    body: await openAsBlob(file),
  });
  let fit = await api("/v1/fits", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ dataset: dataset.id, alpha: 0.5, l1_ratio: 1, standardize: true }),
  });

  // Each request is held until the fit ends, or for 30 seconds.
  while (fit.status === "queued" || fit.status === "running") {
    fit = await api(`/v1/fits/${fit.id}`, { headers: { Prefer: "wait=30" } });
  }
  if (fit.status !== "succeeded") throw new Error(fit.error?.detail ?? fit.status);

  for (const warning of fit.result.warnings) console.error(`warning: ${warning}`);
  const { intercept, coef, kkt_residual } = fit.result.model;
  console.log(`(intercept): ${intercept}`);
  (coef.names ?? coef.indices).forEach((name, k) => console.log(`${name}: ${coef.values[k]}`));
  console.log(`KKT residual: ${kkt_residual}`);
} catch (error) {
  console.error(`error: ${error.cause?.message ?? error.message}`);
  process.exitCode = 1;
}
