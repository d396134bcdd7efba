"""The recipe for a new kind of matrix: one class, which is then passed as A."""

import numpy as np
import pytest

from ssnfit import solver
from ssnfit.solver.model.matrices.scanned import Scanned
from ssnfit.solver.model.matrices.storage import Storage


class Waves(Scanned):
    """Cosines of many frequencies at the rows' times. No entry is ever stored."""

    def __init__(self, times, frequencies):
        super().__init__((times.size, frequencies.size))
        self.times_of_rows, self.frequencies = times, frequencies

    def read(self, rows, columns):
        return np.cos(np.outer(self.times_of_rows[rows], self.frequencies[columns]))


class Shifts(Storage):
    """A circulant matrix. It has quicker products than a scan, so it states them itself."""

    def __init__(self, pattern):
        self.pattern, self.shape, self.size = pattern, (pattern.size,) * 2, pattern.size**2
        self.spectrum = np.fft.fft(pattern)

    def times(self, x):
        return np.fft.ifft(np.fft.fft(x.T) * self.spectrum).real.T

    def transposed_times(self, z):
        return np.fft.ifft(np.fft.fft(z.T) * self.spectrum.conj()).real.T

    def columns(self, chosen, rows=slice(None)):
        return self.pattern[np.arange(self.shape[0])[rows, None] - chosen]


def waves(rows, columns):
    random = np.random.default_rng(0)
    return Waves(random.uniform(0, 10, rows), random.uniform(1, 400, columns))


MATRICES = {
    "small": (lambda: waves(80, 30), None),
    "wide": (lambda: waves(120, 700), "pooled"),
    "tall": (lambda: waves(3000, 12), "scanned"),
    "products": (lambda: Shifts(np.random.default_rng(0).standard_normal(150)), "pooled"),
}


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("kind", MATRICES)
def test_a_new_matrix_gives_the_model_of_its_entries(kind, loss):
    A, route = MATRICES[kind][0](), MATRICES[kind][1]  # a large one takes that route unasked
    entries, random = A[:], np.random.default_rng(1)
    eta = entries[:, :4] @ [0.8, -0.7, 0.6, 0.5] + 0.3 * random.standard_normal(len(entries))
    b = {"squared": eta, "logistic": eta > 0, "poisson": random.poisson(np.exp(eta))}[loss]
    options = {"loss": loss, "standardize": True, "path": {"points": 12}, "cv": {"folds": 3}}

    found, wanted = (
        solver.fit_path(A, b, route=route, **options),
        solver.fit_path(entries, b, **options),
    )

    assert all(point.converged for point in found) and found.cv.converged
    if route and (route, loss) != ("scanned", "squared"):  # which needs only the moments
        assert {point.route for point in found} == {route}
    np.testing.assert_allclose(found.cv.mean_error, wanted.cv.mean_error, rtol=1e-7)
    for point, same in zip(found, wanted, strict=True):
        np.testing.assert_allclose(point.coef, same.coef, atol=1e-7)
    np.testing.assert_allclose(found.model.predict(A), wanted.model.predict(entries), atol=1e-6)
