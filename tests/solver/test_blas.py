"""The calls that go to BLAS and LAPACK by address, or with nothing to work on."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

from ssnfit.solver.linear import in_place, routines, unlocked_lapack
from ssnfit.solver.linear.system import Unsolvable


def test_routines_with_64_bit_integers(monkeypatch):
    """NumPy's wheels carry such a library, which stands in for one of SciPy's."""
    paths = [each["filepath"] for each in threadpool_info() if "openblas64_" in each["filepath"]]
    if not paths:
        pytest.skip("this NumPy has no OpenBLAS with 64-bit integers")
    library = ctypes.CDLL(paths[0])
    monkeypatch.setattr(routines, "has_wide_integers", lambda: True)
    for module in in_place, unlocked_lapack:
        monkeypatch.setattr(module, "routine", lambda _, name: library[f"scipy_{name}_64_"])
    A = np.asfortranarray(np.random.default_rng(0).standard_normal((9, 4)))
    assert_allclose(in_place.times(A[:7], A[0]), A[:7] @ A[0])
    gram = np.asfortranarray(A.T @ A)
    unlocked_lapack.call_lapack("dpotrf", b"L", 4, gram, 4)
    assert_allclose(np.tril(gram), np.linalg.cholesky(A.T @ A))
    with pytest.raises(Unsolvable):
        unlocked_lapack.call_lapack("dpotrf", b"L", 4, np.asfortranarray(-np.eye(4)), 4)


EVERY_COEFFICIENT_ON_A_BOUND = """
import numpy as np, ssnfit
rng = np.random.default_rng(0)
A = rng.standard_normal((300, 400)).cumsum(axis=1)
b = A @ np.ones(400) + rng.standard_normal(300)
assert ssnfit.fit_path(A, b, lower=-0.01, upper=0.01, l1_ratio=1, path={"points": 10}).converged
"""


def test_a_path_with_no_free_coefficient_prints_nothing():
    """In a process of its own, since BLAS keeps its complaints in a buffer until the end."""
    done = subprocess.run([sys.executable, "-c", EVERY_COEFFICIENT_ON_A_BOUND], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
