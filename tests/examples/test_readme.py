"""The README's Python runs as printed. `make install-check` runs its shell commands."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text("utf-8")


def test_the_library_fits_the_sample(monkeypatch):
    monkeypatch.chdir(ROOT)
    (snippet,) = re.findall(r"^```python\n(.*?)^```", README, re.MULTILINE | re.DOTALL)
    exec(snippet, made := {})
    assert made["model"].converged and {"age", "bmi", "smoker"} <= set(made["model"].names)
