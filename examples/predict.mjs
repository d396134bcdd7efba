// Predicts with a saved model, and nothing else installed. docs/model-file.md explains its fields.
//   node examples/predict.mjs model.json rows.json
// The rows are a list of records, such as [{"age": 40, "city": "Oslo"}], with null for a gap.
import { readFileSync } from "node:fs";

const [model, rows] = process.argv.slice(2, 4).map((path) => JSON.parse(readFileSync(path, "utf8")));
if (model.format !== "ssnfit-model" || model.version !== 1) throw new Error("not a version 1 model");
const { categories, baselines, na_values, fills_gaps, offset, exposure } = model.coding;

const indicators = new Map(
  Object.entries(categories).flatMap(([column, levels]) =>
    levels.map((level) => [`${column}=${level}`, [column, level]]),
  ),
);

function feature(row, index) {
  const name = model.feature_names?.[index] ?? index; // with no names, a row is a list
  const [column, level] = indicators.get(name) ?? [name];
  const cell = row[column];
  const isGap = cell === null || cell === "" || na_values.includes(String(cell));
  if (cell === undefined || (isGap && !fills_gaps)) throw new Error(`${column} is missing`);
  if (level === undefined) {
    if (!isGap) return Number(cell);
    return model.fill_values.values[model.fill_values.features.indexOf(index)] ?? 0;
  }
  if (isGap) return Number(level === "(missing)");
  const isKnown = [baselines[column], ...categories[column]].includes(String(cell));
  if (!isKnown) throw new Error(`the model has not seen ${cell} in ${column}`);
  return Number(String(cell) === level);
}

function predict(row) {
  const shift = (offset ? row[offset] : 0) + (exposure ? Math.log(row[exposure]) : 0);
  const etas = model.outputs.map(({ intercept, terms, coefficients }) =>
    terms.reduce(
      (sum, term, at) => sum + term.reduce((x, index) => x * feature(row, index), coefficients[at]),
      intercept + shift,
    ),
  );
  const mean = {
    identity: (eta) => eta,
    log: (eta) => Math.exp(eta),
    logit: (eta) => 1 / (1 + Math.exp(-eta)),
    softmax: (eta) => 1 / etas.reduce((sum, other) => sum + Math.exp(other - eta), 0),
  }[model.link];
  return model.has_many_targets || model.link === "softmax" ? etas.map(mean) : mean(etas[0]);
}

console.log(JSON.stringify(rows.map(predict)));
