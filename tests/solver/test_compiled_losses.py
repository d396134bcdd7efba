"""The compiled multinomial and Cox losses against their NumPy classes, which the fuzz judges."""

import numpy as np
import pytest

from ssnfit.solver.model.losses.compiled import CALLBACK
from ssnfit.solver.model.losses.compiled_coupled import COMPILED
from ssnfit.solver.model.losses.cox import Cox
from ssnfit.solver.model.losses.multinomial import Multinomial
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.matrices.outputs import ForEachOutput, Whitened

ROWS, SCALE = 60, 0.3


def drawn_loss(kind, rng):
    weights = rng.uniform(0.1, 3, ROWS) * (rng.random(ROWS) < 0.8)
    if kind == "multinomial":
        return Multinomial(np.arange(ROWS) % 4.0, weights, {})
    times = rng.random(ROWS) if kind == "untied" else 1.0 * rng.integers(8, size=ROWS)
    options = {"status": rng.random(ROWS) < 0.6, "strata": rng.integers(3, size=ROWS)}
    options |= {"ties": "breslow" if kind == "breslow" else "efron", "event": None}
    return Cox(times, weights, Cox.read_options(options, weights))


@pytest.mark.parametrize("spread", [0.0, 1.0, 100.0])
@pytest.mark.parametrize("kind", ["multinomial", "untied", "efron", "breslow"])
def test_the_compiled_calls_give_what_the_class_does(kind, spread):
    rng = np.random.default_rng(0)
    loss = drawn_loss(kind, rng)
    eta, move = rng.standard_normal((2, loss.n_outputs * ROWS)) * [[spread], [1]]
    expand, bend = (CALLBACK(address()) for address in COMPILED[type(loss)])
    (table, parameter), expected = loss.as_table(SCALE), loss.at(eta)
    residual, curvature = np.full(eta.size, np.nan), np.full(expected.curvature.size, np.nan)
    bent, stated = move.copy(), (table.ctypes.data, eta.size, parameter)

    half_deviance = expand(*stated, eta.ctypes.data, residual.ctypes.data, curvature.ctypes.data)
    bend(*stated, curvature.ctypes.data, bent.ctypes.data, None)

    assert SCALE * half_deviance == pytest.approx(expected.half_deviance, rel=1e-12)
    assert SCALE * residual == pytest.approx(expected.residual, abs=1e-11)
    assert SCALE * bent == pytest.approx(loss.hessian_times(expected.curvature, move), abs=1e-11)
    # A proof compares each entry with an earlier one of its own, so only the unit may differ.
    is_seen = expected.curvature > 1e-100
    ratios = curvature[is_seen] / expected.curvature[is_seen]
    assert (np.isclose(ratios, 1, rtol=1e-9) | np.isclose(ratios, 1 / SCALE, rtol=1e-9)).all()


def test_the_compiled_multinomial_loss_keeps_its_digits_where_every_row_is_sure():
    loss = Multinomial(np.arange(ROWS) % 3.0, np.ones(ROWS), {})
    eta = 50.0 * (loss.b == np.arange(3)[:, None]).ravel()
    (table, parameter), outputs = loss.as_table(1.0), np.empty((2, eta.size))
    arrays = (each.ctypes.data for each in (eta, *outputs))
    found = CALLBACK(COMPILED[Multinomial][0]())(table.ctypes.data, eta.size, parameter, *arrays)
    assert found == pytest.approx(2 * ROWS * np.exp(-50), rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", ["multinomial", "efron"])
def test_a_whitened_matrix_has_the_inner_products_of_its_columns(kind):
    rng = np.random.default_rng(0)
    loss, A = drawn_loss(kind, rng), rng.standard_normal((ROWS, 7))
    matrix = ForEachOutput(storage_of(A), A.mean(axis=0), loss.n_outputs)
    levels = np.repeat(np.eye(loss.n_outputs - 1, loss.n_outputs), ROWS, axis=1)
    curvature = loss.at(rng.standard_normal(matrix.shape[0])).curvature
    whitened = Whitened(matrix, loss, curvature, levels)
    columns = whitened.columns(np.arange(matrix.shape[1]))
    gram = whitened.gram(np.zeros(matrix.shape[1]), np.ones(matrix.shape[0]))
    assert gram == pytest.approx(columns.T @ columns, abs=1e-11)
