#!/usr/bin/env bash
# Fit a lasso with curl (7.76 or later) and jq:  bash fit.sh FILE TARGET
set -euo pipefail
file=${1:?usage: fit.sh FILE TARGET} target=${2:?usage: fit.sh FILE TARGET}
url=${SSNFIT_URL:-http://127.0.0.1:8000}

# api PATH [curl options] prints the answer, or ends with the error's `detail`.
api() {
  local body
  if ! body=$(curl -sS --fail-with-body "$url$1" "${@:2}" \
    ${SSNFIT_API_KEY:+-H "Authorization: Bearer $SSNFIT_API_KEY"}); then
    jq -r '"error: \(.detail)"' <<<"$body" >&2
    return 1
  fi
  printf '%s\n' "$body"
}

dataset=$(api /v1/datasets -F "file=@$file" --form-string "target=$target")
fit=$(api /v1/fits -d "$(jq '{dataset: .id, alpha: 0.5, l1_ratio: 1, standardize: true}' <<<"$dataset")")

# Each request is held until the fit ends, or for 30 seconds.
while [[ $(jq -r .status <<<"$fit") =~ queued|running ]]; do
  fit=$(api "/v1/fits/$(jq -r .id <<<"$fit")" -H 'Prefer: wait=30')
done
if [[ $(jq -r .status <<<"$fit") != succeeded ]]; then
  jq -r '"error: \(.error.detail // .status)"' <<<"$fit" >&2
  exit 1
fi

jq -r '.result.warnings[] | "warning: \(.)"' <<<"$fit" >&2
jq -r '.result.model
  | ["(intercept)", .intercept],
    ([.coef.names // .coef.indices, .coef.values] | transpose[]),
    ["KKT residual", .kkt_residual]
  | "\(.[0]): \(.[1])"' <<<"$fit"
