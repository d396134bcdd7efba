"""The multinomial, Cox, Gamma, Tweedie and Huber losses, against R's and scikit-learn's answers."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.linear_model import MultiTaskLasso

import ssnfit
from tests.solver.term_problems import fit_and_judge, with_loss

LASSO = {"standardize": True, "l1_ratio": 1}
RNG = np.random.default_rng(3)
A = RNG.standard_normal((90, 5))
WEIGHTS, OFFSET = RNG.uniform(0.5, 2, 90), 0.3 * RNG.standard_normal((90, 3))
CLASSES = np.array(["a", "b", "c"])[(A[:, :3] + RNG.gumbel(size=(90, 3))).argmax(axis=1)]
TIMES = np.ceil(5 * RNG.exponential(np.exp(A[:, 1] - A[:, 0])))
STATUS, STRATA = 1 * (RNG.random(90) < 0.7), RNG.integers(2, size=90)
COX = {"loss": "cox", "status": STATUS}
TERMS = "constraints", "l1_matrix", "prior"
FOLDS = np.arange(90) % 3


@pytest.fixture
def table(data_dir):
    return lambda name: pd.read_csv(data_dir / f"{name}.csv").drop(
        columns="rownames", errors="ignore"
    )


def test_the_reference_figures_of_classes_and_times(table):
    glass = ssnfit.fit(table("fgl"), "type", loss="multinomial", alpha=0.01, **LASSO)
    tumours = ssnfit.fit(table("srbct"), "class", loss="multinomial", alpha=0.05, **LASSO)
    assert (glass.deviance, tumours.deviance) == pytest.approx((349.9805, 22.4331), abs=1e-4)
    assert tumours.coef.any(axis=0).sum() == 30
    nki = table("nki70").drop(columns=["Diam", "N", "ER", "Grade", "Age"])
    genes = ssnfit.fit(nki, "time", loss="cox", status="event", ties="breslow", alpha=0.08, **LASSO)
    assert genes.nnz == 8
    assert genes.values[genes.names.index("PRC1")] == pytest.approx(1.4365, abs=1e-4)
    for ties, loss in ("breslow", 475.1794), ("efron", 474.3971):
        model = ssnfit.fit(table("veteran"), "time", loss="cox", status="status", ties=ties, l1=0)
        assert model.converged
        assert model.objective == pytest.approx(loss, abs=1e-4)


def test_the_reference_figures_of_amounts(table):
    paid, trees, roots = table("motorins").query("Claims > 0"), table("lime"), table("fineroot")
    origins = pd.get_dummies(trees.Origin).to_numpy(float)
    options = {"weights": paid.Claims, "categorical": list(paid.columns[:4])}
    models = [
        ssnfit.fit(paid.iloc[:, :4], paid.Payment / paid.Claims, loss="gamma", l1=0, **options),
        ssnfit.fit(
            np.c_[origins, origins * np.log(trees[["DBH"]].to_numpy())],
            trees.Foliage,
            loss="gamma",
            l1=0,
        ),
        ssnfit.fit(roots[["Stock", "Spacing", "Zone"]], roots.RLD, loss="tweedie", l1=0),
    ]
    assert all(model.converged for model in models)
    assert [model.deviance for model in models] == pytest.approx(
        [4526.591, 152.6895, 274.2654], rel=3e-7
    )


_IN_R = """
if (!suppressMessages(require(glmnet))) quit(status = 3)
library(survival)
d <- read.csv(file("stdin")); x <- as.matrix(d[1:5]); d$y <- Surv(d$time, d$status)
classes <- glmnet(x, d$class, "multinomial", d$w, as.matrix(d[6:8]), 0.5, lambda = 0.03,
                  thresh = 1e-16)
shared <- glmnet(x, d$class, "multinomial", lambda = 0.1, type.multinomial = "grouped",
                 thresh = 1e-16)
folds <- cv.glmnet(x, d$y, family = "cox", lambda = c(0.1, 0.02), foldid = d$fold + 1,
                   thresh = 1e-16)
cox <- coxph(y ~ X0 + X1 + X2 + X3 + X4 + strata(s), d, weights = w, robust = FALSE, eps = 1e-11)
curve <- summary(survfit(cox, d[1, ]), c(2, 6))$surv
rows <- function(fit) sapply(fit$beta, as.numeric)
parts <- list(rows(classes), classes$a0, rows(shared), coef(cox), curve,
              concordance(cox)$concordance, folds$cvm)
cat("[", paste0("[", sapply(parts, paste, collapse = ","), "]", collapse = ","), "]")
"""


def test_against_glmnet_and_coxph():
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    rows = pd.DataFrame(np.c_[A, OFFSET]).assign(
        time=TIMES, status=STATUS, s=STRATA, w=WEIGHTS, fold=FOLDS
    )
    text = rows.assign(**{"class": CLASSES}).to_csv(index=False)
    done = subprocess.run(
        ["Rscript", "-e", _IN_R], input=text, capture_output=True, text=True, check=False
    )
    if done.returncode == 3:
        pytest.skip("glmnet is not installed")
    assert not done.returncode, done.stderr
    many = {"loss": "multinomial", "standardize": True}
    classes = ssnfit.fit(A, CLASSES, weights=WEIGHTS, offset=OFFSET, alpha=0.03, **many)
    shared = ssnfit.fit(A, CLASSES, shared_support=True, alpha=0.1 / 3**0.5, l1_ratio=1, **many)
    cox = ssnfit.fit(A, TIMES, strata=STRATA, weights=WEIGHTS, l1=0, **COX)
    folds = ssnfit.fit_path(
        A, TIMES, alpha=[0.1, 0.02], ties="breslow", cv={"fold_ids": FOLDS}, **COX, **LASSO
    )
    ours = [
        classes.coef,
        classes.intercept,
        shared.coef,
        cox.coef,
        cox.predict(A[:1], times=[2, 6], strata=STRATA[:1]),
        cox.score(A, TIMES, status=STATUS, strata=STRATA, weights=WEIGHTS).concordance,
        np.divide(folds.cv.mean_error, STATUS.mean()),  # glmnet's is for each event
    ]
    for place, (own, theirs) in enumerate(zip(ours, json.loads(done.stdout), strict=True)):
        np.testing.assert_allclose(np.ravel(own), theirs, atol=1e-5, err_msg=str(place))


@pytest.mark.parametrize("route", [None, "proximal_newton"])
def test_a_fit_with_no_minimum_says_so_and_a_ridge_gives_it_one(route):
    is_last = TIMES.max() == TIMES
    cases = [
        (CLASSES == "a", CLASSES, {"loss": "multinomial"}),
        ((CLASSES == "a") & (A[:, 4] > 1), CLASSES, {"loss": "multinomial"}),
        (STATUS == 0, TIMES, COX),
        (TIMES <= 2, TIMES, COX),
        (is_last, TIMES, COX | {"ties": "breslow"}),
        (STATUS == 0, TIMES * STATUS, {"loss": "tweedie"}),
    ]
    for column, b, options in cases:
        given = {"l1": 1, "route": route, "checks": False, **options}
        model = ssnfit.fit(np.c_[A, column], b, penalty_factors={5: 0}, **given)
        assert not model.converged
        assert "there is no minimum" in model.warnings[0]
        assert ssnfit.fit(np.c_[A, column], b, **given | {"l1": 0, "l2": 0.01}).converged


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("loss", ["gamma", "tweedie", "huber", "cox"])
def test_constraints_and_an_l1_matrix_agree_with_cvxpy(loss):
    problems = [with_loss(seed, loss) for seed in range(10)]
    assert all(any(len(p[2].get(name, ())) for p in problems) for name in TERMS)
    assert all(fit_and_judge(*problem).converged for problem in problems)


def test_the_default_path_ends_where_cox_ranks_every_event_first(table):
    patients = table("nki70")
    path = ssnfit.fit_path(patients, "time", loss="cox", status="event", cv=5, **LASSO)
    assert path.converged and path.cv.converged
    assert path[-1].l1 > 1e-5 * path[0].l1 and 0 < path.model.nnz < 50


def test_the_default_path_of_many_classes_ends_before_they_separate(table):
    options = {"loss": "multinomial", "polynomial_degree": 2, "standardize": True}
    path = ssnfit.fit_path(table("fgl"), "type", cv=5, **options)
    assert path.converged and path[-1].l1 > 1e-4 * path[0].l1 and path.model.index < 95


def test_cox_keeps_its_digits_when_risks_are_far_apart():
    """A row that fails first with a huge risk, like a stratum's own level, changes nothing."""
    plain = ssnfit.fit(A, TIMES, strata=STRATA, l1=1, **COX)
    options = {"status": [*STATUS, 1], "strata": [*STRATA, 0], "offset": [*(900 * STRATA), 0]}
    extreme = ssnfit.fit(np.r_[A, [2000 * plain.coef]], [*TIMES, 0], loss="cox", l1=1, **options)
    assert extreme.converged
    np.testing.assert_allclose(extreme.coef, plain.coef, atol=1e-8)
    years = ssnfit.fit(A + 2000, TIMES, strata=STRATA, l1=1, **COX)
    new = {"times": [0, 3, 9], "strata": STRATA}
    np.testing.assert_allclose(years.predict(A + 2000, **new), plain.predict(A, **new), atol=1e-7)


def test_unpenalized_coefficients_and_intercepts_sum_to_zero_over_the_classes(tmp_path):
    model = ssnfit.fit(A, CLASSES, loss="multinomial", l1=3, relax=True, penalty_factors={0: 0})
    assert model.converged
    assert abs(model.intercept.sum()) + abs(model.coef[:, 0].sum()) < 1e-12
    model.save(tmp_path / "model.json")
    chances = softmax(A @ model.coef.T + model.intercept, axis=1)
    np.testing.assert_allclose(ssnfit.load_model(tmp_path / "model.json").predict(A), chances)
    assert list(model.predict(A, type="class")) == [model.classes[k] for k in chances.argmax(1)]


def test_event_and_class_weight():
    b, options = np.where(CLASSES == "a", "case", "control"), {"loss": "logistic", "l1": 1}
    model = ssnfit.fit(A, b, event="case", class_weight={"case": 3}, **options)
    same = ssnfit.fit(A, b == "case", weights=np.where(b == "case", 3, 1), **options)
    assert model.event == "case"
    np.testing.assert_allclose(model.predict(A), same.predict(A))
    even = ssnfit.fit(A, CLASSES, loss="multinomial", class_weight="balanced", l1=1e3)
    np.testing.assert_allclose(even.predict(A[:1]), 1 / 3)
    for status in STATUS + 1, np.array(["Alive", "Dead"])[STATUS]:
        assert (
            ssnfit.fit(A, TIMES, loss="cox", status=status, l1=1).objective
            == ssnfit.fit(A, TIMES, l1=1, **COX).objective
        )


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_default_delta_follows_the_noise_and_is_the_same_in_every_fold(unit):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 20))
    b = unit * (100 * X[:, 0] + rng.standard_normal(2000) + 1e6 * (rng.random(2000) < 0.02))
    options = {"loss": "huber", "cv": 3, "path": {"points": 4}}
    path = ssnfit.fit_path(X, b, **options)
    assert path.converged
    assert path.model.delta == pytest.approx(1.345 * unit, rel=0.1)
    assert (
        path.cv.mean_error == ssnfit.fit_path(X, b, delta=path.model.delta, **options).cv.mean_error
    )


def test_targets_that_share_a_support_agree_with_scikit_learn():
    B = A[:, :2] @ [[1, 2, 0.1], [0.5, -1, 0]] + OFFSET + [5, 0, -5]
    fits = ssnfit.fit_targets(A, B, shared_support=True, alpha=0.1 / 3**0.5, l1_ratio=1)
    theirs = MultiTaskLasso(0.1, tol=1e-14).fit(A, B)
    assert fits.converged
    np.testing.assert_allclose(fits.predict(A), theirs.predict(A), atol=1e-9)
    assert np.mean([each.r_squared for each in fits]) == pytest.approx(theirs.score(A, B))
    chosen = ssnfit.fit_targets(A, B, shared_support=True, cv=3, path={"points": 10})
    assert len({tuple(each.indices) for each in chosen}) == 1


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        (TIMES * STATUS, {"loss": "gamma"}, "is 0 in row .* tweedie"),
        (-TIMES, COX, "times of 0 or more"),
        (TIMES, {"loss": "cox"}, "needs `status`"),
        (TIMES, COX | {"status": 0 * STATUS}, "no event"),
        (TIMES, COX | {"status": CLASSES}, "name the one that is the event"),
        (TIMES, {"status": STATUS}, "goes with the cox loss"),
        (TIMES, {"loss": "tweedie", "power": 2}, "the loss is gamma"),
        ([*CLASSES[1:], "d"], {"loss": "multinomial"}, "one row alone of the class 'd'"),
        (CLASSES, {"loss": "logistic"}, "loss=multinomial"),
        (CLASSES, {"loss": "multinomial", "sum_to": 1}, "one for each class"),
        (CLASSES, {"loss": "multinomial", "offset": TIMES}, "a column for each class"),
        (CLASSES, {"loss": "multinomial", "class_weight": {"z": 2}}, "names 'z'"),
        (TIMES, {"shared_support": True}, "one coefficient vector"),
    ],
)
def test_bad_input_names_its_cause(b, options, words):
    with pytest.raises(ssnfit.InputError, match=words):
        ssnfit.fit(A, b, l1=1, **options)
