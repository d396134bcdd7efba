import pkgutil
import re
from functools import partial
from pathlib import Path

import pytest

import solver


@pytest.fixture(scope="session")
def manual():
    """The variables left by running the snippets of docs/models.md as printed."""
    page = (Path(__file__).parents[2] / "docs/models.md").read_text(encoding="utf-8")
    variables = {}
    for snippet in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
        exec(snippet, variables)
    return variables


@pytest.fixture(params=["wait", "off"], ids=["kernels", "numpy"])
def either_engine(request, monkeypatch):
    monkeypatch.setenv("SSNFIT_KERNELS", request.param)


@pytest.fixture
def calls_of(monkeypatch):
    """`calls_of("methods.ridge.solve")` lists that function's calls."""

    def watch(name):
        name, calls = f"ssnfit.solver.{name}", []
        function = pkgutil.resolve_name(name)

        def watched(*arguments, **keywords):
            calls.append(arguments)
            return function(*arguments, **keywords)

        monkeypatch.setattr(name, watched)
        return calls

    return watch


@pytest.fixture
def ask_for_route(monkeypatch):
    """`ask_for_route("ridge")` gives that option to each of the test's fits."""

    def ask(route):
        for name in ("fit", "fit_path", "fit_targets"):
            monkeypatch.setattr(solver, name, partial(getattr(solver, name), route=route))

    return ask


@pytest.fixture
def screened(calls_of, ask_for_route):
    """Screens however little work there is, and fails a test in which it did not run."""
    ask_for_route("screened")
    calls = calls_of("path.screening.follower.ScreenedFollower.solve_batch")
    yield
    assert calls


@pytest.fixture
def compressed(calls_of):
    calls = calls_of("model.compression._square_root")
    yield
    assert calls
