"""Every public name is explained in full, with an example that runs, and the page is current."""

import doctest
import pydoc

import numpy as np
import pytest

import ssnfit
from ssnfit import estimators
from ssnfit.solver.options import OPTIONS
from tests import reference_page

ENTRIES = reference_page.public_entries()


def test_nothing_is_left_unexplained():
    lacking = [f"{name}: an example" for name, entry in ENTRIES.items() if not entry.example]
    for name, entry in ENTRIES.items():
        for each in (entry, *entry.methods):
            place = name if each is entry else f"{name}.{each.name}"
            lacking += [f"{place}: a docstring"] * (not each.summary)
            rows = [row for rows in each.sections.values() for row in rows]
            lacking += [f"{place}: {row.name}" for row in rows if not row.meaning]
    assert not lacking, "See ssnfit/reference/meanings.py. These lack:\n" + "\n".join(lacking)


def test_the_page_is_current():
    is_current = reference_page.PAGE.read_text("utf-8") == reference_page.render()
    assert is_current, "Run `make reference`, or `python -m tests.reference_page`."


@pytest.mark.parametrize("name", {entry.example: name for name, entry in ENTRIES.items()}.values())
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(ENTRIES[name].subject.__doc__, {}, name, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


def test_help_on_a_fit_explains_every_option():
    shown = " ".join(pydoc.render_doc(ssnfit.fit).split())
    for name, option in OPTIONS.items():
        default = "" if option.default is None else f" : default {option.default!r}"
        assert f" {name}{default} {option.help}" in shown


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", estimators.__all__)
def test_an_estimators_attributes_are_listed(name):
    X = np.random.default_rng(0).normal(size=(20, 2))
    fitted = getattr(estimators, name)().fit(X, 1 + np.arange(20) % 2)
    listed = {row.name for row in ENTRIES[name].sections["Attributes"]}
    assert {each for each in vars(fitted) if each.endswith("_")} <= listed
