"""Fit hostile problems of every loss and penalty, and judge each `converged` in high precision.

    python -m tests.solver.fuzz 10000

Each failure is printed as the call that makes its problem.
"""

import argparse
import contextlib
import sys
import traceback
from collections import Counter
from itertools import product

import numpy as np

import ssnfit
from tests.solver.exact import ExactProblem, Undecided
from tests.solver.hostile import PENALTIES, hostile_case
from tests.solver.stated_losses import LOSSES, can_sum

KINDS = [each for each in product(LOSSES, PENALTIES) if can_sum(each[0]) or "sum" not in each[1]]
HONEST = ("converged", "unconverged", "refused")
OUTCOMES = (*HONEST, "false", "undecided", "crashed")


def outcome_of(seed, loss, penalty):
    """One of OUTCOMES, and what there is to say about it.

    One problem in six is the start of a path that loses each term in turn, and then rises.
    """
    A, b, options = hostile_case(seed, loss, penalty)
    l1, l2 = np.array([options["l1"]]), np.array([options["l2"]])
    if seed % 6 == 5 and options.get("method") != "dssn":  # which needs l2
        l1, l2 = l1 * [1, 0, 1, 3], l2 * [1, 1, 0, 3]
    try:
        path = ssnfit.fit_path(A, b, **options | {"l1": l1, "l2": l2})
    except ssnfit.InputError as error:
        return "refused", str(error)
    except Exception:
        return "crashed", traceback.format_exc()
    outcomes = [_judged(A, b, options | {"l1": point.l1, "l2": point.l2}, point) for point in path]
    # The later points may have no minimum, so they count only if they are wrong.
    return next((each for each in outcomes if each[0] not in HONEST), outcomes[0])


def _judged(A, b, options, point):
    if not point.converged:
        return ("unconverged", point.warnings[0]) if point.warnings else ("false", "no warning")
    try:
        excess, error = ExactProblem(A, b, options).judge(point)
    except Undecided as doubt:
        return "undecided", f"point {point.index}: {doubt}"
    said = f"objective {excess:.3g} and coefficients {error:.3g} times what is allowed"
    return "converged" if excess <= 1 and error <= 1 else "false", f"point {point.index}: {said}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=int, help="how many, shared among the losses and penalties")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--loss", choices=LOSSES)
    parser.add_argument("--penalty", choices=PENALTIES)
    parser.add_argument("--verbose", action="store_true", help="also list what did not converge")
    given = parser.parse_args()
    kinds = [k for k in KINDS if given.loss in (None, k[0]) and given.penalty in (None, k[1])]
    counts = {kind: Counter() for kind in kinds}
    ssnfit.warm_up()
    with contextlib.suppress(KeyboardInterrupt):  # the counts so far are still printed
        for case in range(given.cases):
            seed, kind = given.first + case // len(kinds), kinds[case % len(kinds)]
            outcome, said = outcome_of(seed, *kind)
            counts[kind][outcome] += 1
            if outcome not in (HONEST[:1] if given.verbose else HONEST):
                print(f"hostile_case{seed, *kind}: {outcome}: {said}", flush=True)
    total = sum(counts.values(), Counter())
    print(" " * 28, *(f"{outcome:>11}" for outcome in OUTCOMES))
    for kind, count in [*counts.items(), (["all"], total)]:
        print(f"{', '.join(kind):28}", *(f"{count[outcome]:11}" for outcome in OUTCOMES))
    return int(any(outcome not in HONEST for outcome in total))


if __name__ == "__main__":
    sys.exit(main())
