"""Who runs in the benchmark, and the warm single-threaded process that each one runs in."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
US = "ssnfit"
PATH_PEERS = ("scikit-learn", "celer", "skglm", "adelie", "glmnet")
PEERS = (*PATH_PEERS, "nnls")

# The search for each peer's tolerance starts at 10 ** −k. The others have no tolerance to choose.
FIRST_DECADE = {"scikit-learn": 3, "celer": 3, "skglm": 1, "adelie": 7, "glmnet": 7}

_THREAD_VARIABLES = ("OPENBLAS", "OMP", "MKL", "NUMBA")


class Unavailable(RuntimeError):
    """The contestant is not installed, or its process ended."""


def single_threaded_environment() -> dict[str, str]:
    return os.environ | {f"{prefix}_NUM_THREADS": "1" for prefix in _THREAD_VARIABLES}


def _command(name: str) -> list[str]:
    if name == "glmnet":
        return ["Rscript", str(Path(__file__).with_name("serve_glmnet.R"))]
    python = str(ROOT / ".venv-adelie/bin/python") if name == "adelie" else sys.executable
    return [python, "-m", "benchmarks.speed.serve", name]


class Runner:
    """One contestant's process. It ends when its input is closed."""

    def __init__(self, name: str) -> None:
        self.name = name
        try:
            self._process = subprocess.Popen(
                _command(name),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                cwd=ROOT,
                env=single_threaded_environment(),
            )
        except FileNotFoundError as error:
            raise Unavailable(f"{name} needs {error.filename}, which does not exist") from error
        self.version: str = self._read()["version"]

    def run(
        self, problem: Path, answer: Path, tolerance: float, limit: float, runs: int
    ) -> dict[str, Any]:
        """The reply holds `seconds` (one for each run), `timeout` or `error`."""
        request = {"problem": str(problem), "answer": str(answer), "tolerance": tolerance}
        line = json.dumps(request | {"limit": limit, "runs": runs})
        print(line, file=self._process.stdin, flush=True)
        return self._read()

    def close(self) -> None:
        self._process.communicate()

    def _read(self) -> dict[str, Any]:
        assert self._process.stdout is not None
        line = self._process.stdout.readline()
        if not line:
            self.close()
            raise Unavailable(f"{self.name} ended with exit code {self._process.returncode}")
        reply: dict[str, Any] = json.loads(line)
        return reply
