"""A Convolution acts as scipy.ndimage.convolve does."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssnfit import solver
from ssnfit.solver.model.matrices.operator import storage_of
from tests.solver.images import BOUNDARIES, written_out

SIZES = [((70,), (4,)), ((4,), (7,)), ((7, 35), (3, 4)), ((5, 1), (6, 1)), ((4, 5, 3), (2, 3, 3))]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "taps"), SIZES)
def test_products_and_adjoint_match_ndimage(shape, taps, boundary):
    random = np.random.default_rng(0)
    separable = reduce(np.multiply.outer, map(random.standard_normal, taps))
    for kernel in separable, random.standard_normal(taps):
        blur = solver.Convolution(kernel, shape, boundary)
        matrix = written_out(kernel, shape, boundary)
        assert_allclose(blur @ np.eye(len(matrix)), matrix, atol=1e-14)
        assert_allclose(blur.T @ np.eye(len(matrix)), matrix.T, atol=1e-14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "taps"), SIZES)
def test_columns_and_their_norms_come_from_the_kernel(shape, taps, boundary):
    random = np.random.default_rng(1)
    kernel = random.random(taps)
    storage = storage_of(solver.Convolution(kernel, shape, boundary))
    matrix = written_out(kernel, shape, boundary)
    assert_allclose(storage.columns(np.arange(len(matrix))), matrix, rtol=1e-14)
    for weights in np.full(len(matrix), 3.0), random.integers(3, size=len(matrix)) / 2:
        for centred in False, True:
            entries = matrix - centred * np.average(matrix, 0, weights)
            found = storage.summarize(weights, weights, centred, 1).squared_norms
            assert_allclose(found, weights @ entries**2, rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "field", "cause"),
    [
        (([1, 2], (4, 4)), "kernel", "as many axes"),
        (([], 4), "kernel", "empty"),
        (([[1, np.nan]], (4, 4)), "kernel", r"kernel\[0, 1\] is nan"),
        (([0, 0], 4), "kernel", "all zeros"),
        (([1e200], 4), "kernel", "rescale"),
        (([1j], 4), "kernel", "real numbers"),
        (([1], 0), "shape", "from 1"),
        (([[1]], (2**20, 2**20)), "shape", "pixels"),
        (([1], 4, "mirror"), "boundary", "reflect, wrap, constant"),
    ],
)
def test_bad_input_names_its_cause(arguments, field, cause):
    with pytest.raises(solver.InputError, match=cause) as error:
        solver.Convolution(*arguments)
    assert error.value.field == field
