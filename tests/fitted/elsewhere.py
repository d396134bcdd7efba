"""A made-up table, and the places other than ssnfit where a model can predict it."""

import json
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

FILES = Path(__file__).parent / "files"
SCRIPT = Path(__file__).parents[2] / "examples/predict.mjs"
CITY = 'the "city"; --'
CITIES = ["Oslo", "L'Aquila", "'); DROP TABLE data; --", "Århus\\"]


def people(seed, rows=120, gaps=True):
    """`eta` is the truth, of which each test makes its own target."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(0, 1, rows),
            CITY: rng.choice(CITIES, rows),
            "owns": rng.random(rows) < 0.4,
            "select": rng.integers(-2, 3, rows),
        }
    )
    eta = (
        0.8 * frame.age
        - 0.9 * (frame[CITY] == CITIES[1])
        + 0.7 * frame.owns
        + 0.2 * frame["select"]
    )
    if gaps:
        frame.loc[rng.choice(rows, 9), "age"] = np.nan
        frame.loc[rng.choice(rows, 9), CITY] = None
    return frame, eta.to_numpy(), rng


def in_databases(sql, frame):
    """What SQLite and DuckDB select."""
    with closing(sqlite3.connect(":memory:")) as lite:
        frame.to_sql("data", lite, index=False)
        yield pd.read_sql_query(sql, lite)
    with duckdb.connect() as duck:
        duck.register("data", frame)
        yield duck.sql(sql).df()


def in_javascript(model_file, frame, folder):
    if shutil.which("node") is None:
        pytest.skip("node is not installed")
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    (folder / "rows.json").write_text(json.dumps(records))
    return json.loads(subprocess.check_output(["node", SCRIPT, model_file, folder / "rows.json"]))


def same(found, expected):
    np.testing.assert_allclose(np.array(found, float), expected, rtol=1e-12, atol=1e-13)
