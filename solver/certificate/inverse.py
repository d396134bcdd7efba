"""The weakest direction of a Newton matrix. NumPy runs this as it stands, and kernels inline it."""

from typing import Any

import numpy as np

from ssnfit.solver.certificate.rules import needs_no_second_probe

_GOLDEN = 0.6180339887498949


def inverse_norm(solve: Any, system: Any, norms: Any, weight: float) -> tuple[float, Any]:
    """About 1 over the least eigenvalue, and its eigenvector, by inverse iteration.

    The matrix is that of `solve(system, rhs)` for columns over their `norms`, and has a proximal
    term of this weight. A solve that fails gives an empty array.
    """
    # Of variance 1, and with no pattern that data could share.
    probe, estimate = 3.5 * ((np.arange(1.0, norms.size + 1) ** 2 * _GOLDEN) % 1.0 - 0.45), 0.0
    for _ in range(2 if norms.size else 0):
        probe = solve(system, probe * norms)
        if not probe.size:
            return np.inf, probe
        probe = probe * norms
        estimate = np.sqrt(np.sum(probe * probe))
        probe = probe / estimate
        if needs_no_second_probe(weight, estimate):
            break
    return estimate, probe
