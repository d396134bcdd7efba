"""Where compiled kernels are kept: one checksummed file each, named after the source behind it.

numba's own cache is tied to the path of the source, misses edits to the files that a kernel
calls, and needs to write before it will read. This module can do without importing numba.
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

_SOLVER, _PACKAGE = Path(__file__).parents[2], "ssnfit.solver"
_DEFINES_KERNELS = b"\nfrom ssnfit.solver.base.jit.decorators import"
_IMPORT = re.compile(rb"\nfrom (ssnfit\.solver[\w.]*) import (\([^)]*\)|.*)")
# Kernels' modules import these, but no machine code depends on them.
_BOOKKEEPING = (f"{_PACKAGE}.base.jit.cache", f"{_PACKAGE}.base.jit.compiler")
_CHECKSUM_BYTES = 32


@functools.cache
def build_name() -> str:
    """What machine code depends on besides its source. Environments that agree share kernels."""
    from llvmlite import binding

    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):
        processor.append(binding.get_host_cpu_features().flatten())
    processor += [
        os.environ.get(f"NUMBA_{name}", "") for name in ("CPU_NAME", "CPU_FEATURES", "OPT")
    ]
    versions = [sys.implementation.cache_tag, *map(version, ("numba", "llvmlite", "numpy"))]
    return _digest(repr([versions, processor]).encode()) + "-checked" * is_set("BOUNDSCHECK")


def is_set(switch: str) -> bool:
    """One of numba's switches. numba is asked only if a program or a file could have set it."""
    if "numba" in sys.modules or Path(".numba_config.yaml").exists():
        from numba import config

        return bool(getattr(config, switch))
    try:
        return bool(int(os.environ.get(f"NUMBA_{switch}", "0")))
    except ValueError:  # numba ignores it too
        return False


@functools.cache
def kernel_modules() -> list[str]:
    """Every module that defines kernels. There is none if the source is not in plain files."""
    return sorted(module for module, source in _sources().items() if _DEFINES_KERNELS in source)


@functools.cache
def source_name(module: str) -> str:
    """Changes with a module of the solver, and with any other of them that it imports."""
    reached, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached[name], imports = _digest_and_imports(name)
            waiting += imports
    return _digest("".join(sorted(reached.values())).encode())


@functools.cache
def _sources() -> dict[str, bytes]:
    """By module. Every process pays for this as it starts, and pathlib would take twice as long."""
    sources, root = {}, str(_SOLVER)
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        package = _PACKAGE + folder.removeprefix(root).replace(os.sep, ".")
        for name in files:
            if name.endswith(".py"):
                with contextlib.suppress(OSError), open(f"{folder}/{name}", "rb", 0) as file:  # noqa: PTH123
                    sources[f"{package}.{name[:-3]}"] = file.read()
    return sources


@functools.cache
def _digest_and_imports(module: str) -> tuple[str, list[str]]:
    sources, imports = _sources(), []
    for package, names in _IMPORT.findall(sources[module]):
        imports += [package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    modules = [name for name in map(bytes.decode, imports) if name in sources]
    return _digest(sources[module]), [name for name in modules if name not in _BOOKKEEPING]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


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
    return f"contents.{_digest(''.join(map(source_name, kernel_modules())).encode())}"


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
