"""Reference data and seeded generators. Nothing here uses the solver."""

import csv
import gzip
import os
from collections.abc import Sequence
from math import comb
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse array

# The paper's problems: the file, and the degree of the monomials that make up the columns.
PAPER_PROBLEMS = {
    "leukemia": ("leukemia.svm", 1),
    "duke": ("duke.svm", 1),
    "colon-cancer": ("colon-cancer.svm", 1),
    "mpg7": ("mpg.svm", 7),
    "pyrim5": ("pyrim.svm", 5),
    "bodyfat7": ("bodyfat.svm", 7),
    "triazines4": ("triazines.svm", 4),
}
SIGNAL_TO_NOISE = 50.0  # ratio of variances in a generated regression, unless it says another


class MissingData(RuntimeError):
    """The reference data cannot be found."""


def data_file(name: str) -> Path:
    folder = os.environ.get("SSNFIT_DATA")
    if not folder:
        raise MissingData(f"Set SSNFIT_DATA to the folder that holds {name}.")
    path = Path(folder) / name
    if not path.is_file():
        raise MissingData(f"{path} does not exist. Check SSNFIT_DATA.")
    return path


def read_sparse(name: str) -> tuple[Matrix, Array]:
    """A LIBSVM file, with indices from 1, as a CSC matrix and its target."""
    lines = [line.split() for line in data_file(name).read_text().splitlines() if line.strip()]
    rows = np.repeat(np.arange(len(lines), dtype=np.int32), [len(line) - 1 for line in lines])
    pairs = np.array([entry.split(":") for line in lines for entry in line[1:]], dtype=float)
    A = sparse.csc_array((pairs[:, 1], (rows, pairs[:, 0].astype(np.int32) - 1)))
    return A, np.array([float(line[0]) for line in lines])


def read_dense(name: str) -> tuple[Array, Array]:
    A, b = read_sparse(name)
    return A.toarray(order="F"), b


def coded_table(name: str, target: str, without: Sequence[str] = ()) -> tuple[Array, Array]:
    """A CSV file, with an indicator for each category but the first, and medians for numbers' gaps.

    A target of text is the place of each value among the sorted ones.
    """
    with (gzip.open if name.endswith(".gz") else open)(data_file(name), "rt", newline="") as file:
        table = {
            name: np.array(cells)
            for name, *cells in zip(*filter(None, csv.reader(file)), strict=True)
        }
    b, columns = table.pop(target), []
    for cells in (cells for name, cells in table.items() if name not in without):
        numbers = _numbers(cells)
        columns += (
            [cells == level for level in np.unique(cells)[1:]] if numbers is None else [numbers]
        )
    if (numbers := _numbers(b)) is None:
        numbers = np.unique(b, return_inverse=True)[1].astype(float)
    return np.array(columns, dtype=float).T, numbers


def _numbers(cells: NDArray[np.str_]) -> Array | None:
    try:
        numbers = np.where(np.isin(cells, ["", "NA"]), "nan", cells).astype(float)
    except ValueError:
        return None
    return np.where(np.isnan(numbers), np.nanmedian(numbers), numbers)


def insurance() -> tuple[Array, Array]:
    """Medical charges in dollars."""
    return coded_table("insurance.csv", "charges")


def brain_decays() -> tuple[Array, Array]:
    """40 decays from 7 ms to 2 s, and each voxel's echo train scaled to a peak of 1."""
    with np.load(data_file("brain-decays.npz")) as scan:
        echo_ms, decays = scan["echo_ms"], scan["decays"].astype(float)
    A = np.exp(-echo_ms[:, None] / np.geomspace(7.0, 2000.0, 40))
    return np.asfortranarray(A), np.asfortranarray(decays / decays.max(axis=0))


def monomials(X: Array, degree: int) -> Array:
    """Every monomial of X's columns up to `degree`, the constant first, in Fortran order."""
    rows, variables = X.shape
    A = np.empty((rows, comb(variables + degree, degree)), order="F")
    A[:, 0] = 1.0
    # Among the monomials of the last degree, those from starts[v] on use no variable before v.
    starts, end = [0] * variables, 1
    for _ in range(degree):
        previous_end = end
        for variable, start in enumerate(starts):
            starts[variable] = end
            end += previous_end - start
            np.multiply(
                A[:, start:previous_end], X[:, [variable]], out=A[:, starts[variable] : end]
            )
    return A


def paper_problem(name: str) -> tuple[Array, Array]:
    file, degree = PAPER_PROBLEMS[name]
    X, b = read_dense(file)
    return (X if degree == 1 else monomials(X, degree)), b


def _planted_target(
    A: Matrix, n_true: int, rng: np.random.Generator, signal_to_noise: float = SIGNAL_TO_NOISE
) -> Array:
    columns = rng.choice(A.shape[1], n_true, replace=False)
    signal: Array = A[:, columns] @ rng.standard_normal(n_true)
    noise_sd = float(signal.std()) / signal_to_noise**0.5
    target: Array = signal + noise_sd * rng.standard_normal(signal.size)
    return target


def gaussian(
    rows: int,
    columns: int,
    n_true: int,
    correlation: float = 0.0,
    signal_to_noise: float = SIGNAL_TO_NOISE,
) -> tuple[Array, Array]:
    """Normal columns in which i and j have correlation `correlation` ** |i − j|."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    if correlation:
        for j in range(1, columns):
            A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    return A, _planted_target(A, n_true, rng, signal_to_noise)


def genotypes(rows: int, columns: int, n_true: int) -> tuple[Array, Array]:
    """Counts of 0, 1 or 2 at frequencies from 5% to 50%, and a trait that is half noise."""
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(0.05, 0.5, (columns, 1))
    A = rng.binomial(2, frequencies, (columns, rows)).astype(float).T
    return A, _planted_target(A, n_true, rng, signal_to_noise=1.0)


def classes(rows: int, columns: int, n_classes: int) -> tuple[Array, Array]:
    """Normal columns, and a class drawn by a multinomial model in which ten matter for each."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    scores = [A[:, rng.choice(columns, 10)] @ rng.normal(0, 0.5, 10) for _ in range(n_classes)]
    return A, 1.0 * np.argmax(scores + rng.gumbel(size=(n_classes, rows)), axis=0)


def survival_table(name: str, status: str, without: Sequence[str] = ()) -> tuple[Array, Array]:
    """As `coded_table`, with a row of times and a row of status as the target."""
    A, times = coded_table(name, "time", [status, *without])
    return A, np.array([times, coded_table(name, status)[1]])


def survival(rows: int, columns: int) -> tuple[Array, Array]:
    """Normal columns of which 20 set the hazard. Times are whole days, and half are censored."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    risk = np.exp(A[:, rng.choice(columns, 20)] @ rng.normal(0, 0.25, 20))
    failure, follow_up = rng.exponential(1 / risk), rng.exponential(size=rows)
    return A, np.array([np.ceil(1000 * np.minimum(failure, follow_up)), failure <= follow_up])


def words() -> tuple[Matrix, Array]:
    """Whether each of 100,000 short documents has each of 20,000 words, and its class.

    A document is 30 draws, in proportion to 1 / (rank + 10). 400 of the commonest 4,000 matter.
    """
    rng, (rows, columns), length = np.random.default_rng(0), (100_000, 20_000), 30
    frequencies = 1 / (np.arange(columns) + 10.0)
    drawn = rng.choice(columns, rows * length, p=frequencies / frequencies.sum()).astype(np.int32)
    documents = np.repeat(np.arange(rows, dtype=np.int32), length)
    A = sparse.csc_array((np.ones(drawn.size), (documents, drawn)), shape=(rows, columns))
    A.data[:], x = 1.0, np.zeros(columns)
    x[rng.choice(4_000, 400, replace=False)] = 1.2 * rng.standard_normal(400)
    eta = A @ x
    return A, 1.0 * (eta - eta.mean() > rng.logistic(size=rows))


def tall(rows: int = 500_000, columns: int = 200) -> tuple[NDArray[np.float32], Array]:
    """Normal columns with a common factor, in single precision by rows, and a class.

    No copy is made, so that a process's peak memory shows what a fit adds.
    """
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns), np.float32)
    A += rng.standard_normal((rows, 1), np.float32)
    eta = A @ (0.1 * rng.standard_normal(columns)).astype(np.float32)
    return A, (eta > rng.logistic(size=rows)).astype(np.float64)


def zeros_and_ones(rows: int, columns: int, n_true: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    A = (rng.random((columns, rows)) < 0.5).astype(np.float64).T
    return A, _planted_target(A, n_true, rng, signal_to_noise=1.5)


def uniform(rows: int, columns: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    return rng.random((columns, rows)).T, rng.random(rows)


def gaussian_targets(rows: int, columns: int, n_targets: int) -> tuple[Array, Array]:
    """Normal columns, and targets that depend on all of them and are half noise."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    signal = A @ rng.standard_normal((columns, n_targets)) / np.sqrt(columns)
    return A, np.asfortranarray(signal + rng.standard_normal(signal.shape))


def column_spreads(A: Matrix) -> Array:
    """Population standard deviations, with 1 for a constant column."""
    if sparse.issparse(A):
        variances = np.maximum(A.power(2).mean(axis=0) - A.mean(axis=0) ** 2, 0.0)
    else:
        variances = A.var(axis=0)
    return np.where(variances > 0, np.sqrt(variances), 1.0)


def sparse_gaussian(rows: int, columns: int, density: float, n_true: int) -> tuple[Matrix, Array]:
    rng = np.random.default_rng(0)
    count = round(rows * columns * density)
    positions = [rng.integers(size, size=count, dtype=np.int32) for size in (rows, columns)]
    A = sparse.csc_array((rng.standard_normal(count), tuple(positions)), shape=(rows, columns))
    return A, _planted_target(A, n_true, rng)


def relaxometry(n_voxels: int) -> tuple[Array, Array]:
    """A 100 × 150 dictionary of T2 decays, and one noisy echo train for each voxel.

    A voxel mixes three broad pools (myelin water, tissue, fluid). The noise is 1% of the signal at
    time zero. The dictionary's numerical rank is 24.
    """
    rng = np.random.default_rng(0)
    echo_ms = 5.0 * np.arange(1, 101)
    t2_ms = np.geomspace(5.0, 2000.0, 150)
    A = np.asfortranarray(np.exp(-echo_ms[:, None] / t2_ms))
    shares = rng.dirichlet([2.0, 10.0, 1.0], n_voxels)
    spectra = np.zeros((t2_ms.size, n_voxels))
    for share, (low, high) in zip(shares.T, [(10, 30), (60, 120), (500, 1500)], strict=True):
        peak = np.exp(
            -0.5 * (np.log(t2_ms[:, None] / rng.uniform(low, high, n_voxels)) / 0.15) ** 2
        )
        spectra += share * peak / peak.sum(axis=0)
    return A, np.asfortranarray(A @ spectra + 0.01 * rng.standard_normal((echo_ms.size, n_voxels)))
