"""At most `max_nonzeros` coefficients."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.fitters.on_supports import OnSupports, Supports
from ssnfit.solver.fitters.pruning import Pruning
from ssnfit.solver.fitters.restoration import Restoration
from ssnfit.solver.fitters.support_search import SupportSearch

_MOST_ENTRIES = 2**24  # of an image's support, which the search by exchanges writes out


class Capped(OnSupports):
    def supports(self, l1: Floats, l2: Floats, report: Report) -> Supports:
        """Those of the uncapped solutions where they fit, and otherwise the best that are found."""
        cap, whole = self.spec.max_nonzeros, self.whole
        assert cap is not None
        if self.spec.nearest_start or self.spec.criteria:
            # Where the minimum is not unique, a start could change the support that is found.
            plain = replace(self.spec, nearest_start=None, criteria=False, leave_one_out=False)
            whole = whole.with_spec(plain, self.threads)
        points, origins = whole.solve(l1, l2, unheard)
        fits = (np.diff(points.support_ends) <= cap) & points.converged(self.spec.tol)
        is_foreseeable = self.spec.prior is None and not self.spec.needs_multipliers
        is_too_long = isinstance(whole, Restoration) and len(self.target) * cap > _MOST_ENTRIES
        kind = SupportSearch if is_foreseeable and not is_too_long else Pruning
        columns: list[Integers] = []
        for at in range(len(points)):
            if fits[at]:
                columns.append(np.sort(points.support(at)[0]))
            else:
                search = kind(whole, cap, l1[at], l2[at])
                earlier = columns[-1] if at and not fits[at - 1] else None
                columns.append(search.best(points.support(at), earlier))
            report(at + 1)
        return Supports(columns, origins, np.ones(len(points), bool))
