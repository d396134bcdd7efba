"""Exact sparse regression by semismooth Newton methods: `ssnfit.fit(A, b, l1=0.1)`.

The names are those of `ssnfit.solver`. They load on first use, so that the command line starts
without NumPy.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

# A checkout has app/, solver/ and worker/ beside this folder, and may lack the links to them.
_HERE = _Path(__file__).parent
if not (_HERE / "solver").is_dir() and (_HERE.parent / "pyproject.toml").is_file():
    __path__.append(str(_HERE.parent))

if TYPE_CHECKING:
    from ssnfit.solver import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        library = import_module(f"{__name__}.solver")
        if name != "__all__" and name not in library.__all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(library, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *import_module(f"{__name__}.solver").__all__})
