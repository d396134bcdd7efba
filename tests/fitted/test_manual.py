"""docs/using-a-model.md runs as printed, and docs/model-file.md names every field."""

import json
import re
import shlex
from pathlib import Path

import matplotlib

import ssnfit
from ssnfit.app.cli.main import main
from tests.fitted.elsewhere import FILES, in_databases, same

ROOT = Path(__file__).parents[2]


def printed(language):
    page = (ROOT / "docs/using-a-model.md").read_text("utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL))


def test_the_page_runs_as_printed(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SSNFIT_URL", raising=False)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert [main(shlex.split(line)[1:]) for line in printed("sh").splitlines()] == [0, 0, 0]
    exec(printed("python"), made := {})
    for found in in_databases(made["sql"], made["held_out"]):
        same(found.prediction, made["path"].model.predict(made["held_out"]))


def test_every_field_of_the_file_is_described(tmp_path):
    ssnfit.load_model(FILES / "model-1.json").save(tmp_path / "model.json")
    content = json.loads((tmp_path / "model.json").read_text())
    page = (ROOT / "docs/model-file.md").read_text("utf-8")
    fields = [*content, *content["coding"], *content["outputs"][0]]
    assert [name for name in fields if f"`{name}`" not in page] == []
