"""Six first-kind integral equations from Hansen's Regularization Tools, by the midpoint rule."""

from itertools import product

import numpy as np

import ssnfit

_OF_RULES = (
    "unsteady_choice",
    "rule_not_met",
    "weakest_penalty",
    "strongest_penalty",
    "not_converged",
)


def _grid(low, high, n):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def shaw(n):
    t = _grid(-np.pi / 2, np.pi / 2, n)
    s = t[:, None]
    kernel = ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return kernel * np.pi / n, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def phillips(n):
    def bump(u):
        return np.where(np.abs(u) < 3, 1 + np.cos(np.pi * u / 3), 0.0)

    t = _grid(-6, 6, n)
    return bump(t[:, None] - t) * 12 / n, bump(t)


def deriv2(n):
    t = _grid(0, 1, n)
    return np.minimum.outer(t, t) * (np.maximum.outer(t, t) - 1) / n, t


def baart(n):
    t = _grid(0, np.pi, n)
    return np.exp(np.outer(_grid(0, np.pi / 2, n), np.cos(t))) * np.pi / n, np.sin(t)


def heat(n):
    t, lags = _grid(0, 1, n), np.subtract.outer(np.arange(n), np.arange(n))
    response = t**-1.5 * np.exp(-1 / (4 * t)) / (2 * np.sqrt(np.pi) * n)
    u = 20 * np.arange(1, n + 1) / n
    pieces = 0.75 * u**2 / 4, 0.75 + (u - 2) * (3 - u), 0.75 * np.exp(-2 * (u - 3))
    return np.tril(response[lags]), np.select([u < 2, u < 3, u <= 10], pieces)


def gravity(n):
    t = _grid(0, 1, n)
    kernel = 0.25 * (0.25**2 + (t[:, None] - t) ** 2) ** -1.5
    return kernel / n, np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t)


PROBLEMS = (shaw, phillips, deriv2, baart, heat, gravity)


def noisy(problem, level, count, seed, n=64):
    """The matrix, the truth, a column of data for each trial, and the noise's deviation."""
    A, x = problem(n)
    sd = level * np.linalg.norm(A @ x) / np.sqrt(n)
    noise = np.random.default_rng(seed).standard_normal((count, n)).T
    return A, x, (A @ x)[:, None] + sd * noise, sd


def trial_of_rules(problem, level, nonnegative, count, seed):
    """For each rule, each choice's error over the least of any l2, and whether it was warned of."""
    A, x, B, sd = noisy(problem, level, count, seed)
    options = {"nonnegative": nonnegative, "fit_intercept": False}

    def errors(fits):
        return np.linalg.norm(fits.coef.toarray() - x, axis=1)

    strengths = np.linalg.norm(A, 2) ** 2 * np.logspace(-1, -9, 25)
    best = np.min([errors(ssnfit.fit_targets(A, B, l2=l2, **options)) for l2 in strengths], axis=0)
    found = {}
    for rule in ("gcv", "noise", "lcurve", "robust_gcv"):
        select = {"rule": rule, "sd": sd if rule == "noise" else None}
        fits = ssnfit.fit_targets(A, B, l1_ratio=0, select=select, **options)
        is_warned = [any(text.code in _OF_RULES for text in each.warnings) for each in fits]
        found[rule] = np.array([errors(fits) / best, is_warned])
    return found


def main():
    """Prints the table of docs/selection.md."""
    cases = product(enumerate(PROBLEMS), enumerate((1e-2, 1e-3)), (False, True))
    trials = [
        trial_of_rules(problem, level, nonnegative, 25, 9000 + 10 * i + 2 * j + nonnegative)
        for (i, problem), (j, level), nonnegative in cases
    ]
    for rule in trials[0]:
        excess, is_warned = np.hstack([each[rule] for each in trials])
        wild, silent = np.sum(excess > 10), np.sum((excess > 10) & (is_warned == 0))
        print(f"| `{rule}` | {wild} | {silent} | {np.mean(is_warned[excess < 3]):.0%} |")


if __name__ == "__main__":
    main()
