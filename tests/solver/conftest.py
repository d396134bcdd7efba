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
