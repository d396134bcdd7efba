"""The short form of `python -m tests.solver.fuzz`, and checks that its judge can say no."""

import os
from dataclasses import replace

import numpy as np
import pytest

import ssnfit
from tests.solver.exact import ExactProblem
from tests.solver.fuzz import HONEST, KINDS, outcome_of
from tests.solver.stated_losses import LOSSES, can_sum

SEEDS = int(os.environ.get("SSNFIT_TEST_CASES", 12))


@pytest.mark.parametrize(("loss", "penalty"), KINDS)
def test_nothing_is_falsely_converged_and_nearly_all_converge(loss, penalty, monkeypatch):
    outcomes = []
    for seed in range(SEEDS):
        monkeypatch.setenv("SSNFIT_KERNELS", "wait" if seed % 3 else "off")
        outcome, said = outcome_of(seed, loss, penalty)
        assert outcome in HONEST, (seed, said)
        outcomes.append(outcome)
    assert outcomes.count("converged") >= 0.9 * SEEDS


def problem_with(loss, **options):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 4))
    b, needed = LOSSES[loss].draw(rng, A @ [2, -1, 1, 0])
    return A, b, {"loss": loss, "l1": 0.5, "l2": 0.0} | needed | options


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "more", [{}, {"groups": [0, 0, 1, 1], "sum_to": 1}], ids=["plain", "coupled"]
)
def test_the_judge_notices_a_slightly_wrong_strength(loss, more):
    more = {name: value for name, value in more.items() if name != "sum_to" or can_sum(loss)}
    A, b, options = problem_with(loss, **more)
    judge = ExactProblem(A, b, options).judge
    assert max(judge(ssnfit.fit(A, b, **options))) <= 1
    assert judge(ssnfit.fit(A, b, **options | {"l1": 0.500001}))[1] > 1
    assert judge(ssnfit.fit(A, b, **options | {"l1": 0.6}))[0] > 1


def test_the_judge_knows_which_of_two_near_twins_wins():
    A, b, options = problem_with("logistic")
    A[:, 3] = A[:, 0] * (1 + 1e-11)
    judge = ExactProblem(A, b, options).judge
    right = ssnfit.fit(A, b, penalty_factors=[np.inf, 1, 1, 1], **options)
    wrong = replace(right, indices=np.array([1, 2, 0]))
    assert max(judge(right)) <= 1 < max(judge(wrong))
