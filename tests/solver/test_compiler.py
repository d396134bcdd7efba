"""The first answer, the kernel cache and Ctrl-C, each in real processes."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import psutil
import pytest

import solver
import ssnfit
from ssnfit.solver.base.jit import cache

FIT = """
import sys, ssnfit
print(ssnfit.fit([[1.0, 0], [0, 1]], [3.0, 1], l1=1.0, fit_intercept=False).coef.round(9).tolist())
print(any(name.endswith("jit.decorators") for name in sys.modules))
"""
ANSWER = "[2.0, 0.0]"


def run(code, folder, mode="auto", **more):
    environment = os.environ | {"SSNFIT_KERNEL_CACHE": str(folder), "SSNFIT_KERNELS": mode, **more}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), done.stderr


def compilers_of(folder):
    found = []
    for process in psutil.process_iter(["cmdline", "environ"]):
        is_ours = (process.info["environ"] or {}).get("SSNFIT_KERNEL_CACHE") == str(folder)
        command = process.info["cmdline"] or [""]
        found += [process] * (
            is_ours and command[0] == sys.executable and "compiler" in str(command)
        )
    return found


@pytest.fixture
def built(tmp_path):
    """A cache of this test's own, with every kernel in it."""
    solver.warm_up()
    folder = tmp_path / "kernels" / cache.build_name()
    folder.mkdir(parents=True)
    contents = cache.contents_name()
    sources = [each for each in (cache._chosen_folder(), cache.writable_folder()) if each]
    for name in [contents, *cache.read(contents).decode().split()]:
        shutil.copy(next(each / name for each in sources if (each / name).exists()), folder)
    return folder


def test_the_first_fit_answers_in_numpy_and_leaves_one_compiler_running(tmp_path):
    try:
        assert run(FIT, tmp_path) == ([ANSWER, "False"], "")
        assert len(compilers_of(tmp_path)) == 1
    finally:
        for process in compilers_of(tmp_path):
            process.kill()


def test_no_second_compiler_starts_while_one_holds_the_lock(tmp_path):
    (tmp_path / cache.build_name()).mkdir()
    with (tmp_path / cache.build_name() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert run(FIT, tmp_path)[0] == [ANSWER, "False"]
        assert not compilers_of(tmp_path)


def test_a_damaged_kernel_is_compiled_again_and_the_wait_is_announced(built):
    next(built.glob("copy_columns.*")).write_bytes(b"")
    damaged = next(built.glob("*make_PenaltyWeights.*"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    printed, said = run(FIT, built.parent, "wait")
    assert printed == [ANSWER, "True"]
    assert "Waiting for the solver to be compiled" in said
    assert run(FIT, built.parent) == ([ANSWER, "True"], "")


def test_a_read_only_cache_is_used_as_it_is(built, tmp_path):
    # Permissions do not bind root, so any attempt to write is made to fail as well.
    refuse = "from ssnfit.solver.base.jit import cache; cache.writable_folder = None\n"
    (tmp_path / "tmp").mkdir()
    assert run(refuse + FIT, built.parent, TMPDIR=str(tmp_path / "tmp")) == ([ANSWER, "True"], "")
    assert not list((tmp_path / "tmp").iterdir())


def test_where_the_cache_cannot_be_made_one_private_folder_serves(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SSNFIT_KERNEL_CACHE", str(tmp_path / "file" / "kernels"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    cache.write("kernel", b"code")
    assert cache.read("kernel") == b"code"
    cache.writable_folder().parent.chmod(0o777)  # now anyone could have put code there
    assert cache.read("kernel") is None


def in_numpy_with_one_line(folder, before="", mode="auto", **more):
    printed, said = run(
        before + FIT + "ssnfit.warm_up()\n" * (mode == "wait") + FIT, folder, mode, **more
    )
    assert printed[::2] == [ANSWER] * 2
    assert said.count("\n") == 1 and "solves in NumPy" in said
    return said


WIDE_INTEGERS = """import scipy
scipy.show_config = lambda mode: {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
"""


@pytest.mark.parametrize(
    ("before", "variables", "reason"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT"),
        ("import numba; numba.config.DISABLE_JIT = True", {}, "NUMBA_DISABLE_JIT"),
        ("import sys; sys.frozen = True", {}, "frozen"),
        (WIDE_INTEGERS, {}, "32-bit"),
    ],
    ids=["variable", "setting", "frozen", "64-bit BLAS"],
)
def test_where_kernels_cannot_run_numpy_answers(built, before, variables, reason):
    assert reason in in_numpy_with_one_line(built.parent, before, "wait", **variables)


def test_a_zipped_package_answers_in_numpy(tmp_path):
    package = Path(ssnfit.__file__).parent
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for folder, _, files in os.walk(package, followlinks=True):
            for path in (Path(folder, name) for name in files if name.endswith(".py")):
                archive.write(path, path.relative_to(package.parent))
    before = f"import sys; sys.path.insert(0, {str(tmp_path / 'all.zip')!r})"
    assert "zipped" in in_numpy_with_one_line(tmp_path, before)


def test_the_failure_of_the_background_compiler_is_reported(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('this numba is broken')")
    broken = f"import sys; sys.path.insert(0, {str(tmp_path)!r})"
    run(broken + FIT, tmp_path)
    deadline = time.monotonic() + 120
    while not list(tmp_path.glob("*/*.failure")) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert "this numba is broken" in in_numpy_with_one_line(tmp_path, broken)


def test_kernels_with_bounds_checks_are_kept_apart(tmp_path):
    code = "from ssnfit.solver.base.jit import cache; print(cache.build_name())"
    plain, checked = (run(code, tmp_path, NUMBA_BOUNDSCHECK=value)[0] for value in "01")
    assert plain != checked


ENDLESS = """
import numpy as np, signal, ssnfit, threading
from scipy import sparse
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell job ignores it
ssnfit.warm_up()
b = np.random.default_rng(0).standard_normal(400_000)
threading.Timer(1.5, print, ["solving"], {"flush": True}).start()
try:
    slowly = {"tikhonov": "difference2", "linear_solver": "cg", "fit_intercept": False}
    ssnfit.fit(sparse.eye_array(b.size), b, l2=1e14, **slowly)
except KeyboardInterrupt:
    print("interrupted")
print(ssnfit.fit([[1.0], [2], [4]], [1.0, 2, 4], l1=0).converged)
"""


def test_ctrl_c_ends_a_fit_that_would_take_hours_and_the_next_fit_works():
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "interrupted\nTrue\n"
        finally:
            child.kill()
