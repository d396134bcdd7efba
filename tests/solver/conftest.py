import pkgutil
import re
from pathlib import Path

import pytest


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
def screened(calls_of, monkeypatch):
    """Screens however little work there is, and fails a test in which it did not run."""
    monkeypatch.setattr("ssnfit.solver.path.route._LEAST_SCREENED_WORK", 0)
    calls = calls_of("path.screening.follower.ScreenedFollower.solve_batch")
    yield
    assert calls


@pytest.fixture
def compressed(calls_of):
    calls = calls_of("model.compression._square_root")
    yield
    assert calls
