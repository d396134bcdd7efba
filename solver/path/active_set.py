"""A path by the active-set method, for any loss. A slower one takes the points that it leaves."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import COLD, Points, Start, as_dense, join

if TYPE_CHECKING:
    from ssnfit.solver.methods.active_set.engine import ActiveSet

# From coefficients, at l1 and l2: a feasible start with its levels; or the point itself.
Begin = Callable[[Floats, float, float], tuple[Floats, Floats | None]]
Finish = Callable[[Floats, float, float], Points]


def follow_active_set(
    engine: "ActiveSet | None",
    begin: Begin,
    finish: Finish,
    strengths: tuple[Floats, Floats],
    starts: Sequence[Start | None],
    n_features: int,
    tol: float,
    report: Report,
) -> Points:
    """With no engine, `finish` takes every point."""
    (l1, l2), parts, done, goes_on = strengths, list[Points](), 0, False
    while done < len(l1):
        stop_if_interrupted()
        if starts[done] or not goes_on:
            latest = parts[-1].support(len(parts[-1]) - 1) if parts else COLD
            x, goes_on = as_dense(starts[done] or latest, n_features), False
        if engine is None:
            found = finish(x, l1[done], l2[done])
        else:
            run = slice(done, next((at for at in range(done + 1, len(l1)) if starts[at]), len(l1)))
            start = (None, None) if goes_on else begin(x, l1[done], l2[done])
            found = engine.follow(l1[run], l2[run], *start)
            last = len(found) - 1
            if not (goes_on := bool(c.has_converged(found.figures[last], tol))):
                x = np.nan_to_num(as_dense(found.support(last), n_features), posinf=0, neginf=0)
                point = finish(x, l1[done + last], l2[done + last])
                found = found.replacing({last: point.after(found.part(last, last + 1))})
        parts.append(found)
        done += len(found)
        report(done)
    return join(parts)
