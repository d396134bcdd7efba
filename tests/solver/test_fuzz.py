"""The short form of `python -m tests.solver.fuzz`, and checks that its judge can say no."""

import os
from dataclasses import replace

import numpy as np
import pytest

import ssnfit
from ssnfit.solver.certificate import rules
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.fitters.single_target import SingleTarget
from ssnfit.solver.methods.exact.last_resort import prove
from tests.solver.exact import ExactProblem
from tests.solver.fuzz import HONEST, KINDS, outcome_of
from tests.solver.hostile import PENALTIES
from tests.solver.stated_losses import LOSSES, can_sum

SEEDS = int(os.environ.get("SSNFIT_TEST_CASES", 10))


@pytest.mark.parametrize(("loss", "penalty"), KINDS)
def test_nothing_is_falsely_converged_and_nearly_all_converge(loss, penalty, monkeypatch):
    outcomes = []
    for seed in range(6, 6 + SEEDS):  # the one before takes minutes in NumPy
        monkeypatch.setenv("SSNFIT_KERNELS", "wait" if seed % 3 else "off")
        outcome, said = outcome_of(seed, loss, penalty)
        assert outcome in HONEST, (seed, said)
        outcomes.append(outcome)
    assert outcomes.count("converged") >= 0.9 * SEEDS


HIDDEN = {
    "linear rows and near twins": (1082, "huber", "separable"),
    "events that are nearly sure": (112, "cox", "separable"),
    "a probe that misses the weakest direction": (114, "poisson", "sum"),
    "classes that all but separate": (193, "multinomial", "separable"),
    "a shift of all classes that only a group's norm decides": (171, "multinomial", "groups"),
    "a start far out along near twins": (2105, "squared", "separable"),
    "twins that only a faint ridge tells apart": (265, "tweedie", "sum"),
}


@pytest.mark.parametrize("case", HIDDEN.values(), ids=HIDDEN)
def test_what_rounding_could_hide(case):
    assert outcome_of(*case)[0] == "converged"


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
    l1 = options["l1"] = ssnfit.fit(A, b, **options | {"l1": None, "l1_fraction": 0.05}).l1
    judge = ExactProblem(A, b, options).judge
    assert max(judge(ssnfit.fit(A, b, **options))) <= 1
    assert judge(ssnfit.fit(A, b, **options | {"l1": 1.000002 * l1}))[1] > 1
    assert judge(ssnfit.fit(A, b, **options | {"l1": 1.2 * l1}))[0] > 1


def test_the_judge_knows_which_of_two_near_twins_wins():
    A, b, options = problem_with("logistic")
    A[:, 3] = A[:, 0] * (1 + 1e-11)
    judge = ExactProblem(A, b, options).judge
    right = ssnfit.fit(A, b, penalty_factors=[np.inf, 1, 1, 1], **options)
    wrong = replace(right, indices=np.array([1, 2, 0]))
    assert max(judge(right)) <= 1 < max(judge(wrong))


@pytest.fixture
def exact_method_alone(monkeypatch):
    """From zero. The engines prove most points themselves, and leave it little to do."""

    def solve(fitter, l1, l2, report):
        figures = np.zeros(rules.N_FIGURES)
        figures[rules.KKT_RELATIVE] = 1.0
        unproved = join([Points.single(figures, np.arange(1), np.zeros(1), [], 0.0)] * len(l1))
        return prove(fitter.problem, unproved, l1, l2), ["none"] * len(l1)

    monkeypatch.setattr(SingleTarget, "solve", solve)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_exact_method_finds_the_minimum_by_itself(exact_method_alone, penalty):
    outcomes = [outcome_of(seed, "squared", penalty)[0] for seed in range(SEEDS)]
    assert set(outcomes) <= set(HONEST)
    assert outcomes.count("converged") >= 0.9 * SEEDS


@pytest.mark.parametrize("l1", [1e5, 1e8, 1e11, 1e14])
@pytest.mark.parametrize("groups", [[0, 0, 1, 1], [0, 0, 0, 1]], ids=str)
def test_groups_that_dwarf_the_data_under_a_sum_are_right_or_flagged(
    exact_method_alone, groups, l1
):
    A, _, options = problem_with("squared", l1=l1, sum_to=1.0, groups=groups)
    b = A.mean(axis=1) + 0.1 * np.sin(np.arange(30))
    model = ssnfit.fit(A, b, **options)
    assert max(ExactProblem(A, b, options).judge(model)) <= 1 if model.converged else l1 > 1e5
