"""Targets that arrive as a volume: one for each voxel, with an axis of measurements."""

import math

import numpy as np

from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.options import Reading
from ssnfit.app.readers.pixels import Pixels
from ssnfit.store.dataset import Coding

MOST_AXES = 4


def voxel_targets(pixels: Pixels, n_rows: int, reading: Reading) -> Arrays:
    """`X` has a column for each voxel, row after row, and the coding has their shape."""
    values, warnings = pixels.values, list(pixels.warnings)
    is_paged = reading.format == "tiff" and not pixels.has_channels
    axes = [axis for axis in ((0, -1) if is_paged else (-1, 0)) if values.shape[axis] == n_rows]
    if not axes or not values.size or not 2 <= values.ndim <= MOST_AXES:
        raise ReadError(
            f"The volume of targets has shape {list(values.shape)}. It needs 2 to {MOST_AXES} "
            f"axes, the first or last with a value for each of the {n_rows:,} rows of `X`."
        )
    if len(axes) > 1:
        which = "last" if axes[0] else "first"
        warnings.append(f"The volume's {which} axis was taken for the rows of `X`; either fits.")
    by_voxel = np.ascontiguousarray(np.moveaxis(values, axes[0], -1), np.float64)
    shape = by_voxel.shape[:-1]
    coding = Coding(target_shape=shape, affine=pixels.affine) if math.prod(shape) > 1 else Coding()
    return Arrays(by_voxel.reshape(-1, n_rows).T, reading, coding=coding, warnings=warnings)
