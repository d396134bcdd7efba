"""The first answer, the kernel cache and Ctrl-C, each in real processes."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

import solver
from ssnfit.solver.base.jit import cache

FIT = """
import sys, ssnfit
print(ssnfit.fit([[1.0, 0], [0, 1]], [3.0, 1], l1=1.0, fit_intercept=False).coef.round(9).tolist())
print(any(name.endswith("kernel_engine") for name in sys.modules))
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
        found += [process] * (is_ours and "compiler" in " ".join(process.info["cmdline"] or []))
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
    damaged = next(built.glob("penalty.make_Penalty.*"))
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


ENDLESS = """
import numpy as np, ssnfit, threading
from scipy import sparse
ssnfit.warm_up()
b = np.random.default_rng(0).standard_normal(400_000)
threading.Timer(1.5, print, ["solving"], {"flush": True}).start()
try:
    ssnfit.fit(sparse.eye_array(b.size), b, l2=1e14, tikhonov="difference2", fit_intercept=False)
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
