"""Approximate inverses of H on a face, for conjugate gradients. All take H over its `unit`."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.methods.imaging.clumps import inverse_by_clumps
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.stencil import Stencil
from ssnfit.solver.methods.imaging.terms import quickest_index

Inverse = Callable[[Floats], Floats]

_MOSTLY_FREE = 0.6  # the share of pixels above which the whole image's spectrum is the better guide
_MOSTLY_HELD = 0.07  # and the share below which they may lie in clumps
_NEIGHBOURS = 12  # so there are 4,096 patterns of them
_SHIFT = 0.3  # of the diagonal, if every row were misjudged


class Preconditioners:
    def __init__(self, quadratic: Quadratic) -> None:
        self._quadratic, unit = quadratic, quadratic.unit
        self.may_factor = False  # dear to set up, so it waits until the cheap ones have proved slow
        self._stencils = [
            (strength * weight / unit, stencil)
            for strength, (weight, stencil) in zip(
                (1.0, quadratic.l2), quadratic.terms.stencils, strict=False
            )
        ]

    def on(self, members: Integers, damping: float, dtype: type) -> Inverse:
        quadratic = self._quadratic
        if not self._stencils:
            jacobi = quadratic.unit / quadratic.diagonal[members]
            return lambda r: jacobi * r
        share, factored = members.size / quadratic.diagonal.size, None
        if self.may_factor and share <= _MOSTLY_HELD:
            factored = inverse_by_clumps(self._stencils, members, damping)
        cheap = self._spectral if share >= _MOSTLY_FREE else self._local
        inverse = factored or cheap.on(members, damping, dtype)
        if not self._has_holes:
            return inverse
        # Under a mask, H is far weaker than the stencil says.
        diagonal = quadratic.diagonal[members] / quadratic.unit + max(damping, 1e-8)
        boost: Floats = np.maximum(1 / diagonal - 4 / (self._middle + damping), 0.0).astype(dtype)
        return lambda r: inverse(r) + boost * r

    @cached_property
    def _middle(self) -> float:
        return sum(
            weight * float(each.taps.flat[each.taps.size // 2]) for weight, each in self._stencils
        )

    @cached_property
    def _has_holes(self) -> bool:
        return bool(4 * self._quadratic.diagonal.min() < self._middle * self._quadratic.unit)

    @cached_property
    def _spectral(self) -> "Spectral":
        blur = self._quadratic.misfit.blur
        return Spectral(self._stencils, self._middle, blur.boundary if blur else "constant")

    @cached_property
    def _local(self) -> "Local":
        return Local(self._stencils)


class Spectral:
    """The inverse over the whole image, by cosines or by Fourier's waves, cut down to the face."""

    def __init__(self, stencils: list[tuple[float, Stencil]], middle: float, boundary: str) -> None:
        blur = stencils[0][1]
        self._shape, self._middle, self._periods = blur.image_shape, middle, None
        if boundary == "wrap":
            self._periods = self._shape
        elif not blur.is_mirrored:
            reaches = zip(self._shape, blur.taps.shape, strict=True)
            self._periods = tuple(
                fft.next_fast_len(n + taps // 2, real=True) for n, taps in reaches
            )
        self._misjudged = 0.0  # about the share of the pixels whose rows are not the stencil's
        if boundary == "constant" or self._periods not in (None, self._shape):
            self._misjudged = sum(2 / length for length in self._shape if length > 1)
        spectra = (
            weight
            * (each.fourier_spectrum(self._periods) if self._periods else each.cosine_spectrum)
            for weight, each in stencils
        )
        self._spectrum = np.maximum(sum(spectra), 0.0)

    def on(self, members: Integers, damping: float, dtype: type) -> Inverse:
        shape, periods, size = self._shape, self._periods, math.prod(self._shape)
        # A held pixel or an edge mixes the frequencies, so the weakest are not trusted in full.
        shift = _SHIFT * self._middle * (1 - members.size / size + self._misjudged)
        gains: Floats = (1 / (self._spectrum + (shift + damping + 1e-12))).astype(dtype)
        padded: Floats = np.zeros(size, dtype)
        where = quickest_index(members, size)

        def inverse(r: Floats) -> Floats:
            padded[where] = r
            if periods is None:
                waves = fft.dctn(padded.reshape(shape))
                waves *= gains
                image = fft.idctn(waves, overwrite_x=True)
            else:
                waves = fft.rfftn(padded.reshape(shape), periods)
                waves *= gains
                image = fft.irfftn(waves, periods, overwrite_x=True)[tuple(map(slice, shape))]
            return np.asarray(image.ravel()[where])

        return inverse


class Local:
    """GᵀG, where G is a sparse approximation of the inverse of the face's Cholesky factor.

    A row of G regresses a pixel on those of its nearest earlier neighbours that are on the face.
    That depends on their pattern alone, so the rows are looked up in a table.
    """

    def __init__(self, stencils: list[tuple[float, Stencil]]) -> None:
        self._shape = stencils[0][1].image_shape
        offsets = _earlier_neighbours(self._shape)
        apart, self._margins = offsets[:, None] - offsets, np.abs(offsets).max(axis=0)
        block = np.sum([weight * each.at(apart) for weight, each in stencils], axis=0)
        # A probed stencil is cut short, which may leave it indefinite.
        shift = 1e-7 * block[0, 0] + max(-2 * np.linalg.eigvalsh(block)[0], 0.0)
        self._block = block + shift * np.eye(len(block))

        padded = np.array(self._shape) + 2 * self._margins
        inside = tuple(map(slice, self._margins, padded - self._margins))
        self._places = np.arange(padded.prod()).reshape(padded)[inside].ravel()
        self._size = int(padded.prod())
        self._jumps = offsets @ (np.cumprod(padded[::-1])[::-1] // padded)
        self._tables: dict[float, Floats] = {}

    def on(self, members: Integers, damping: float, dtype: type) -> Inverse:
        count, width, places = members.size, self._jumps.size, self._places[members]
        numbers = np.zeros(self._size, np.int32)  # counted from 1, with 0 for a held pixel
        numbers[places] = np.arange(1, count + 1)
        neighbours, patterns = np.empty((width, count), np.int32), np.zeros(count, np.uint16)
        for at, jump in enumerate(self._jumps):
            neighbours[at] = numbers[places + jump]
            if at:
                patterns |= (neighbours[at] > 0).astype(np.uint16) << (at - 1)
        entries: Floats = self._table(damping).astype(dtype).take(patterns, axis=0).ravel()
        neighbours -= 1
        parts = entries, neighbours.T.ravel(), np.arange(0, entries.size + 1, width, dtype=np.int32)
        factor = sparse.csr_array(parts, (count, count))
        factor.eliminate_zeros()
        transposed = factor.T
        return lambda r: np.asarray(transposed @ (factor @ r))

    def _table(self, damping: float) -> Floats:
        """A row for each pattern. Only the damping's order of magnitude matters."""
        level = 10.0 ** round(math.log10(max(damping, 1e-5 * self._block[0, 0])))
        if level not in self._tables:
            self._tables[level] = _regressions(self._block + level * np.eye(len(self._block)))
        return self._tables[level]


def _regressions(block: Floats) -> Floats:
    """The first row of the inverse Cholesky factor, for each subset of the other rows.

    Each neighbour doubles the table: with it left out, and with it swept in.
    """
    swept, width = block[None], len(block)
    for pivot in range(1, width):
        row = swept[:, pivot] / swept[:, pivot, pivot, None]
        taken = swept - swept[:, :, pivot, None] * row[:, None]
        taken[:, pivot] = row
        swept = np.concatenate([swept, taken])
    is_used = np.arange(len(swept))[:, None] >> np.arange(width - 1) & 1
    rows = np.column_stack([np.ones(len(swept)), -swept[:, 1:, 0] * is_used])
    return np.asarray(rows / np.sqrt(swept[:, :1, 0]))


def _earlier_neighbours(shape: tuple[int, ...]) -> Integers:
    """The offsets of the pixel itself and of the nearest that come before it."""
    reach = np.minimum(np.array(shape) - 1, _NEIGHBOURS if len(shape) < 3 else 3)
    box = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    earlier = box[: len(box) // 2 + 1]
    return np.asarray(
        earlier[np.argsort((earlier**2).sum(axis=1), kind="stable")[: _NEIGHBOURS + 1]]
    )
