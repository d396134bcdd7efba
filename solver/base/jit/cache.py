"""Where compiled kernels are kept: one checksummed file each, named after the source behind it.

numba's own cache is tied to the path of the source, misses edits to the files that a kernel
calls, and needs to write before it will read. This module does not import numba.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

_SOLVER, _PACKAGE = Path(__file__).parents[2], "ssnfit.solver."
_MARK_OF_KERNELS = re.compile(r"^from ssnfit\.solver\.base\.jit\.decorators import", re.MULTILINE)
_IMPORT = re.compile(r"^from ssnfit\.solver([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


@functools.cache
def build_name() -> str:
    """What machine code depends on besides its source. Environments that agree share kernels."""
    from llvmlite import binding

    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):
        processor.append(binding.get_host_cpu_features().flatten())
    processor += [os.environ.get(f"NUMBA_CPU_{name}", "") for name in ("NAME", "FEATURES")]
    versions = [sys.implementation.cache_tag, *map(version, ("numba", "llvmlite", "numpy"))]
    return _digest(repr([versions, processor]))


@functools.cache
def kernel_modules() -> list[str]:
    """Every module that defines kernels. Raises OSError if the source cannot be read."""
    paths = sorted(_SOLVER.rglob("*.py"))
    if not paths:  # as in a frozen program or a zip file
        raise FileNotFoundError(f"there is no source in {_SOLVER}")
    return [
        _PACKAGE + ".".join(path.relative_to(_SOLVER).with_suffix("").parts)
        for path in paths
        if _MARK_OF_KERNELS.search(path.read_text(encoding="utf-8"))
    ]


@functools.cache
def source_name(module: str) -> str:
    """Changes with a module of the solver, and with any other of them that it imports."""
    first = _SOLVER.joinpath(*module.removeprefix(_PACKAGE).split(".")).with_suffix(".py")
    reached, waiting = {}, [first]
    while waiting:
        if (path := waiting.pop()) not in reached:
            reached[path], imports = _read_source(path)
            waiting += imports
    return _digest("".join(sorted(reached.values())))


@functools.cache
def _read_source(path: Path) -> tuple[str, list[Path]]:
    text, imports = path.read_text(encoding="utf-8"), []
    for package, names in _IMPORT.findall(text):
        place = _SOLVER.joinpath(*package.split("."))
        imports += [place.with_suffix(".py")]
        imports += [place / f"{name}.py" for name in re.findall(r"\w+", names) if place.is_dir()]
    return _digest(text), [each for each in imports if each.is_file()]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def read(name: str) -> bytes | None:
    """None if the file is missing or damaged, as after a power cut."""
    for folder in (_chosen_folder(), _private_folder()):
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes() if folder else b""
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


def write(name: str, content: bytes) -> None:
    """A failure, such as a full disk, only means compiling again some day."""
    folder = writable_folder()
    if folder is None:
        return
    unfinished = folder / f"{name}.{os.getpid()}.part"
    try:
        unfinished.write_bytes(hashlib.sha256(content).digest() + content)
        unfinished.replace(folder / name)
    except OSError:
        unfinished.unlink(missing_ok=True)


@functools.cache
def contents_name() -> str:
    """Of the list that is written last. It changes with any kernel."""
    return f"contents.{_digest(''.join(map(source_name, kernel_modules())))}"


def mark_complete(names: list[str]) -> None:
    write(contents_name(), " ".join(names).encode())


def is_complete() -> bool:
    names = read(contents_name())
    return names is not None and all(read(name) is not None for name in names.decode().split())


def writable_folder() -> Path | None:
    return _if_writable(_chosen_folder()) or _if_writable(_private_folder(create=True))


def _if_writable(folder: Path | None) -> Path | None:
    if folder is None:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _chosen_folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    root = os.environ.get("SSNFIT_KERNEL_CACHE") or f"{caches}/ssnfit"
    return Path(os.path.expanduser(root)) / build_name()  # noqa: PTH111 (Path's raises with no home)


def _private_folder(create: bool = False) -> Path | None:
    """For when the chosen folder is read-only. It holds code, so no one else may write to it."""
    if not hasattr(os, "getuid"):
        return None
    try:
        root = Path(tempfile.gettempdir()) / f"ssnfit-kernels-{os.getuid()}"
        if create:
            root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
    except OSError:
        return None
    is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    return root / build_name() if is_ours and not found.st_mode & 0o022 else None
