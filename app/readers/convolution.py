"""The checks of a dataset whose X is a kernel, and whose y is an image."""

import math
from typing import Any, cast

import numpy as np

from ssnfit import solver
from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading
from ssnfit.schema.records import Boundary
from ssnfit.store.dataset import Blur, Floats

MOST_AXES = 3
Shape = tuple[int, ...]


def whole_lengths(values: Floats, name: str) -> Shape:
    lengths = values.tolist()
    if not all(length.is_integer() for length in lengths):
        raise ReadError(f"`{name}` must be whole numbers, like [512, 512].")
    return tuple(map(int, lengths))


def check_image_shape(shape: Shape, limits: ReadLimits) -> None:
    if not 1 <= len(shape) <= MOST_AXES or min(shape) < 1:
        raise ReadError(
            f"The image's shape is {list(shape)}. It must be 1 to {MOST_AXES} positive lengths: "
            "a signal, an image or a volume."
        )
    limits.check(
        "max_image_pixels", math.prod(shape), f"An image of {_size(shape)} has {{}} pixels"
    )


def read_blur(kernel: Floats, shape: Shape, boundary: Any) -> Blur:
    try:
        checked = solver.Convolution(kernel, shape, "reflect" if boundary is None else boundary)
    except solver.InputError as error:
        raise ReadError(f"The convolution's {error}.") from error
    return Blur(checked.kernel, shape, cast("Boundary", checked.boundary))


def blurred_arrays(blur: Blur, images: dict[str, Floats], reading: Reading) -> Arrays:
    """`images` are y, and any weights and offset, each flat or in the image's shape.

    y may have one more axis, the last, of channels.
    """
    if "y" not in images:
        raise ReadError("A kernel needs `y`, the blurred image, in the same file.")
    flat = {name: _flatten(image, name, blur.image_shape) for name, image in images.items()}
    return Arrays(blur, reading, flat["y"], flat.get("weights"), flat.get("offset"))


def _flatten(image: Floats, name: str, shape: Shape) -> Floats:
    pixels = math.prod(shape)
    has_channels = name == "y" and image.shape != shape and image.size > 0
    has_channels &= image.shape[:-1] in (shape, (pixels,))
    if not has_channels and image.shape not in (shape, (pixels,)):
        raise ReadError(
            f"`{name}` has shape {list(image.shape)}, but the image is {_size(shape)}. It must "
            f"have that shape, or be its {pixels:,} values row after row."
            + " A last axis may hold channels."
            * (name == "y")
        )
    flat = image.reshape((pixels, -1) if has_channels else pixels)
    if not (is_finite := np.isfinite(flat).reshape(pixels, -1).all(axis=1)).all():
        place = [int(index) for index in np.unravel_index(is_finite.argmin(), shape)]
        raise ReadError(
            f"`{name}` is missing or infinite at pixel {place} (from 0). To leave a pixel out, "
            "give it any finite value and 0 in `weights`."
        )
    return flat


def _size(shape: Shape) -> str:
    return " × ".join(f"{length:,}" for length in shape)
