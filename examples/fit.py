"""Fit a lasso with httpx:  python fit.py FILE TARGET"""

import os
import sys
from pathlib import Path
from typing import Any

import httpx

if len(sys.argv) != 3:
    sys.exit("usage: fit.py FILE TARGET")
file, target = Path(sys.argv[1]), sys.argv[2]
key = os.environ.get("SSNFIT_API_KEY")
client = httpx.Client(
    base_url=os.environ.get("SSNFIT_URL", "http://127.0.0.1:8000"),
    headers={"Authorization": f"Bearer {key}"} if key else {},
    timeout=120,  # the default of 5 seconds would cut a wait short
)


def api(method: str, path: str, **options: Any) -> Any:
    response = client.request(method, path, **options)
    if response.is_error:
        sys.exit(f"error: {response.json()['detail']}")
    return response.json()


with file.open("rb") as content:
    dataset = api("POST", "/v1/datasets", params={"target": target}, content=content)
request = {"dataset": dataset["id"], "alpha": 0.5, "l1_ratio": 1, "standardize": True}
fit = api("POST", "/v1/fits", json=request)

# Each request is held until the fit ends, or for 30 seconds.
while fit["status"] in ("queued", "running"):
    fit = api("GET", f"/v1/fits/{fit['id']}", headers={"Prefer": "wait=30"})
if fit["status"] != "succeeded":
    sys.exit(f"error: {fit['error']['detail'] if fit['error'] else fit['status']}")

for warning in fit["result"]["warnings"]:
    print(f"warning: {warning}", file=sys.stderr)
model = fit["result"]["model"]
coef = model["coef"]
print(f"(intercept): {model['intercept']}")
for name, value in zip(coef["names"] or coef["indices"], coef["values"], strict=True):
    print(f"{name}: {value}")
print(f"KKT residual: {model['kkt_residual']}")
