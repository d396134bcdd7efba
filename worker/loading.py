"""Gets the solver loaded in the template, and its kernels compiled if the cache lacks them.

The library would leave a compiler running after it exits. This one stops with its worker.
"""

import logging
import os
import signal
import sys

import numpy as np

from ssnfit import solver
from ssnfit.config.settings import Settings
from ssnfit.solver.base.jit import cache, compiler
from ssnfit.worker.forking import Forked
from ssnfit.worker.kernels import COMPILING
from ssnfit.worker.lanes import BACKGROUND_NICENESS, Lane
from ssnfit.worker.lifeline import describe_exit

_MODE = "SSNFIT_KERNELS"  # the solver reads it at each fit
CAN_SHARE = sys.platform == "linux"  # macOS's BLAS, once used, does not survive a fork

log = logging.getLogger(__name__)


def preload(settings: Settings) -> None:
    """For a parent of several workers: kernels that it loads, none of them has to."""
    if CAN_SHARE and settings.kernels != "off" and compiler.can_run() and cache.is_complete():
        solver.warm_up()


class SolverLoader:
    def __init__(self, settings: Settings) -> None:
        self._compiler: Forked | None = None
        self._uses_kernels = settings.kernels != "off" and compiler.can_run()
        self._is_loaded = False
        # With nowhere to store them, kernels can only be compiled by the process that uses them.
        is_wanted = self._uses_kernels and settings.kernels == "auto"
        if is_wanted and not cache.is_complete() and cache.writable_folder():
            log.info(COMPILING)
            self._compiler = Forked("ssnfit-compiler", _compile, signal.SIG_IGN)
            self._uses_kernels = False

    @property
    def is_compiling(self) -> bool:
        return self._compiler is not None

    def load(self) -> None:
        """Does what a first fit would: imports, and the kernels if they are there."""
        if self._is_loaded:
            return
        os.environ[_MODE] = "wait" if self._uses_kernels else "off"
        if self._uses_kernels:
            solver.warm_up()
        else:
            matrix = np.vander(np.linspace(-1, 1, 8), 3)
            solver.fit(matrix, matrix[:, 1], path={"points": 2}, cv={"folds": 2}, criteria=True)
        self._is_loaded = True

    def load_for(self, lane: Lane) -> None:
        """In a compute process. A small fit has no time to load kernels, or to wait for them."""
        self.load()
        if self.is_compiling and not lane.cpu_seconds:
            os.environ[_MODE] = "auto"

    def has_news(self) -> bool:
        """True once, when the kernels have been compiled. `load` then loads them."""
        if self._compiler is None or (status := self._compiler.poll()) is None:
            return False
        self._compiler = None
        if not cache.is_complete():
            reason = f"the compiler {describe_exit(status)}" if status else "cannot store them"
            log.warning("no kernels until a restart, so fits are slower", extra={"reason": reason})
            return False
        self._uses_kernels, self._is_loaded = True, False
        return True


def _compile() -> int:
    """Workers that share a cache take turns, so the later ones find the work done."""
    os.nice(BACKGROUND_NICENESS)
    logging.disable(logging.WARNING)  # no fit is waiting, as the solver would say
    os.environ[_MODE] = "wait"
    solver.warm_up()
    return 0
