"""When a request with a known `Idempotency-Key` is the same request."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel

from ssnfit.schema.catalog import FitNotes
from ssnfit.schema.spec import FitSpec

# Release 1.0 left its defaults out of the fingerprints that it stored, so these are part of the
# stored format. Never change them or add to them, whatever becomes of FitSpec's own defaults.
_LEFT_OUT: Mapping[str, Any] = {
    "path.points": 100,
    "path.min_ratio": 1e-3,
    "cv.folds": 5,
    "cv.seed": 0,
    "cv.rule": "min",
    "cv.scheme": "shuffled",
    "fit_intercept": True,
    "polynomial_degree": 1,
    "method": "auto",
    "tol": 1e-10,
    "max_iterations": 200,
    "criteria": True,
    "warm_start": True,
    "timeout_seconds": 3600,
}


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str  # of the request: the same key with another fingerprint is a conflict

    @classmethod
    def of(cls, key: str, dataset_id: str, spec: FitSpec, notes: FitNotes | None = None) -> Self:
        """The fingerprint is of what the request states, however its JSON was laid out."""
        noted = notes.model_dump(exclude_defaults=True) if notes else {}
        meaning = json.dumps([dataset_id, _stated(spec) | noted], sort_keys=True)
        return cls(key, hashlib.sha256(meaning.encode()).hexdigest())

    def as_arguments(self) -> dict[str, str]:
        key = hashlib.sha256(self.key.encode(errors="surrogatepass")).hexdigest()
        return {"key": key, "fingerprint": self.fingerprint}


def _stated(model: BaseModel, path: str = "") -> dict[str, Any]:
    """Null and false say nothing either, unless they differ from a default above."""
    stated = {}
    for name, plain in model.model_dump(exclude_unset=True).items():
        if isinstance(part := getattr(model, name), BaseModel):
            stated[name] = _stated(part, f"{path}{name}.")
        elif path + name in _LEFT_OUT:
            if plain not in (None, _LEFT_OUT[path + name]):
                stated[name] = plain
        elif plain is not None and plain is not False:
            stated[name] = plain
    return stated
