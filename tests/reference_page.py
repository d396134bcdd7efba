"""Writes docs/reference.md from the entries that also complete the docstrings.

python -m tests.reference_page
"""

from pathlib import Path

import ssnfit
from ssnfit import estimators
from ssnfit.reference.docstrings import ENTRIES
from ssnfit.reference.examples import DATA
from ssnfit.solver.options import OPTIONS

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = f"""\
# Python reference

<!-- Made by `make reference`. Edit the docstrings, the option table or ssnfit/reference/. -->

This page lists every public name of `ssnfit` and `ssnfit.estimators`. Python's `help` shows the
same text for each. [Choosing a model](models.md) is the place to start. The examples use this data:

```pycon
>>> import numpy as np
>>> import ssnfit
{DATA}```"""
# A name that is in none of these goes in the last part.
PARTS = {
    "Fitting": "fit fit_path fit_targets load_model warm_up InputError",
    "Stating a problem": "Options Grid CV Select Subsampling Convolution WarmStart",
    "Results": "Solution Path TargetFits FittedModel Scores Finding CrossValidation Selection "
    "Stability Step",
    "scikit-learn estimators": " ".join(estimators.__all__),
}
LAST_PART = "Building blocks"


def public_entries():
    names = [name for name in ssnfit.__all__ if callable(getattr(ssnfit, name))]
    return {name: ENTRIES[name] for name in names + estimators.__all__}


class Page:
    """Whatever has been printed once is linked to after that."""

    def __init__(self):
        self.blocks, self.first_use = [INTRODUCTION], {}

    def add(self, entry):
        self.link = f"[`{entry.name}`](#{entry.name.lower()})"
        self.blocks += [f"### `{entry.name}`", entry.summary]
        for title, rows in entry.sections.items():
            if len(rows) == len(OPTIONS) and title == "Options" and entry.name != "fit":
                self.blocks.append("The options are those of [`fit`](#fit).")
            else:
                self.add_table(title.removesuffix("s"), rows)
        self.add_table("Method", [as_row(method) for method in entry.methods])
        arguments = (
            row for each in entry.methods for rows in each.sections.values() for row in rows
        )
        self.add_table("Method argument", {(name, text, ""): 0 for name, text, _ in arguments})
        if (first := self.first_use.setdefault(entry.example, self.link)) == self.link:
            self.blocks.append(f"```pycon\n{entry.example}\n```")
        else:
            self.blocks.append(f"See the example of {first}.")

    def add_table(self, title, rows):
        by_first_use = {}
        for row in rows:
            by_first_use.setdefault(self.first_use.setdefault(tuple(row), self.link), []).append(
                row
            )
        new = by_first_use.pop(self.link, [])
        lines = [f"| {title} | Meaning |", "|---|---|"]
        for name, meaning, default in new:
            text = (
                f"{meaning} The default is `{default}`." if default not in ("", "None") else meaning
            )
            lines.append(f"| `{name}` | " + text.replace("|", r"\|") + " |")
        for link, repeated in by_first_use.items():
            names = ", ".join(f"`{row[0]}`" for row in repeated)
            lines.append(f"| {names} | As for {link}. |")
        if lines[2:]:
            self.blocks.append("\n".join(lines))


def as_row(method):
    names = ", ".join(row.name for row in method.sections.get("Parameters", ()))
    return f"{method.name}({names})", " ".join(method.summary.split()), ""


def render():
    entries, page = public_entries(), Page()
    parts = {
        title: [entries.pop(n) for n in names.split() if n in entries]
        for title, names in PARTS.items()
    }
    for title, part in (parts | {LAST_PART: entries.values()}).items():
        page.blocks.append(f"## {title}")
        for entry in part:
            page.add(entry)
    return "\n\n".join(page.blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
