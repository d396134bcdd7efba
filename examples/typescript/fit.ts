// Fit a lasso on a CSV file, with types generated from /openapi.json:  node dist/fit.js FILE TARGET
import { readFile } from "node:fs/promises";
import createClient from "openapi-fetch";
import type { components, paths } from "./generated/schema.js";

type Schemas = components["schemas"];

function fail(message: string): never {
  console.error(`error: ${message}`);
  process.exit(1);
}

function unwrap<Data>({ data, error }: { data?: Data; error?: Schemas["Problem"] }): Data {
  return data ?? fail(error?.detail ?? "the service sent no body");
}

const [file, target] = process.argv.slice(2);
if (!file || !target) fail("usage: fit.js FILE TARGET");
const key = process.env.SSNFIT_API_KEY;
const client = createClient<paths>({
  baseUrl: process.env.SSNFIT_URL ?? "http://127.0.0.1:8000",
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});

const dataset = unwrap(
  await client.POST("/v1/datasets", {
    params: { query: { target: [target] } },
    headers: { "Content-Type": "text/csv" },
    body: await readFile(file, "utf8"),
    bodySerializer: (text) => text, // the default would quote it as JSON
  }),
);
let fit: Schemas["Fit"] = unwrap(
  await client.POST("/v1/fits", {
    body: { dataset: dataset.id, alpha: 0.5, l1_ratio: 1, standardize: true },
  }),
);

// Each request is held until the fit ends, or for 30 seconds.
while (fit.status === "queued" || fit.status === "running") {
  const params = { path: { fit_id: fit.id }, header: { Prefer: "wait=30" } };
  fit = unwrap(await client.GET("/v1/fits/{fit_id}", { params }));
}
if (!fit.result) fail(fit.error?.detail ?? fit.status);

for (const warning of fit.result.warnings) console.error(`warning: ${warning}`);
const { intercept, coef, kkt_residual } = fit.result.model ?? fail("there are several targets");
console.log(`(intercept): ${intercept}`);
(coef.names ?? coef.indices).forEach((name, k) => console.log(`${name}: ${coef.values[k]}`));
console.log(`KKT residual: ${kkt_residual}`);
