"""`ssnfit serve` with no kernels. The test holds the compiler's lock, and then supplies them."""

import fcntl
import os
import shutil
import signal

import psutil
import pytest

from benchmarks.live_service import Service, is_running, wait_for
from ssnfit import solver
from ssnfit.solver.base.jit import cache
from tests.app.calls import solve
from tests.serve.conftest import FITS

pytestmark = pytest.mark.skipif(not psutil.LINUX, reason="reads a process's libraries")


def has_numba(process):
    return any("/numba/" in region.path for region in process.memory_maps())


def test_fits_answer_at_once_and_move_to_the_kernels_and_ctrl_c_stops_the_compiler(tmp_path):
    solver.warm_up()
    contents = cache.contents_name()
    built = [
        cache.writable_folder() / n for n in [*cache.read(contents).decode().split(), contents]
    ]
    folder = tmp_path / "kernels" / cache.build_name()
    folder.mkdir(parents=True)
    (folder / built[0].name).touch()  # as after a power cut
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with Service(tmp_path, kernels="auto", kernel_cache=folder.parent, threads=1) as service:
            (compiler,) = service.descendants("compiler")
            os.killpg(service.process.pid, signal.SIGINT)
            assert service.process.wait(60) == 0
            wait_for(lambda: not is_running(compiler))
            service.stop()

            service.start()
            in_numpy = solve(service.client, **FITS["small"], warm_start=False)
            first = [service.descendants(role)[0] for role in FITS]
            assert not any(map(has_numba, first))

            for path in built:
                shutil.copy(path, folder)
            fcntl.flock(lock, fcntl.LOCK_UN)
            wait_for(lambda: not any(map(is_running, first)))
            second = [wait_for(lambda: service.descendants(role))[0] for role in FITS]  # noqa: B023
            assert all(map(has_numba, second)), "before any fit"
            fits = [solve(service.client, **fit, warm_start=False) for fit in FITS.values()]
            assert all(map(is_running, second)) and not service.descendants("compiler")
            assert '"warning"' not in service.output()
    before, after = (fit["result"]["model"]["coef"] for fit in (in_numpy, fits[-1]))
    assert after["values"] == pytest.approx(before["values"])
