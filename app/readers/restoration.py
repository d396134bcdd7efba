"""A blurred image and its kernel, each in a file of its own."""

from contextlib import ExitStack

import numpy as np

from ssnfit.app.readers import convolution
from ssnfit.app.readers.arrays import Arrays, arrays_to_dataset
from ssnfit.app.readers.errors import ReadError, damage_to
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.npz import load_npy, npy_shape
from ssnfit.app.readers.options import Reading, ReadOptions, ReadResult
from ssnfit.app.readers.packing import unpack
from ssnfit.app.readers.pixels import Pixels, Shape, read_pixels
from ssnfit.app.readers.signatures import SIGNATURE_BYTES, binary_format
from ssnfit.app.readers.source import Source, open_source, peek
from ssnfit.store.dataset import COLOURS, Floats

_OPTIONS = ("format", "boundary", "missing")


def read_blurred(
    image: Source, kernel: Source, options: ReadOptions, limits: ReadLimits
) -> ReadResult:
    for name in ReadOptions.model_fields:
        if name not in _OPTIONS and getattr(options, name) != getattr(ReadOptions(), name):
            raise ReadError(f"`{name}` is for a table, not for an image. Leave it out.", name)
    try:
        taps, warnings = _taps(*_read(kernel, limits))
    except ReadError as error:
        raise type(error)(f"In `kernel`: {error}") from error
    pixels, reading = _read(image, limits, taps.ndim)
    if options.format not in (None, reading.format):
        message = f"`format` is {options.format}, but the content is {reading.format}."
        raise ReadError(message, "format")
    values = np.asarray(pixels.values, np.float64)
    shape = values.shape[:-1] if pixels.has_channels else values.shape
    if reading.format == "tiff" and (taps.ndim, len(shape)) == (2, 3):
        taps = taps[None]
        warnings.append("The kernel has one page, so each page of the volume is blurred alone.")
    blur = convolution.read_blur(taps, shape, options.boundary)
    arrays: Arrays = convolution.blurred_arrays(blur, {"y": values}, reading)
    arrays.target_names = list(COLOURS) if pixels.is_colour else None
    arrays.warnings = pixels.warnings + warnings
    return arrays_to_dataset(arrays, options)


def _read(source: Source, limits: ReadLimits, axes: int | None = None) -> tuple[Pixels, Reading]:
    """An array with one more than the kernel's `axes` has channels."""

    def check(shape: Shape, channels: int) -> None:
        convolution.check_image_shape(shape, limits)
        limits.check_volume(shape, channels)

    with ExitStack() as stack:
        file, compression = unpack(stack.enter_context(open_source(source)), limits, stack)
        found = binary_format(peek(file, SIGNATURE_BYTES))
        if found not in ("png", "tiff", "nifti", "npy"):
            raise ReadError("An image and its kernel must each be PNG, TIFF, NIfTI or npy.")
        reading = Reading(format=found, compression=compression)
        with damage_to(f"{found} file"):
            if found != "npy":
                return read_pixels(file, found, check), reading
            shape = npy_shape(file)
            has_channels = len(shape) - 1 == axes
            check(shape[:axes] if has_channels else shape, 1)
            return Pixels(load_npy(file, limits, convolution.MOST_AXES + 1), has_channels), reading


def _taps(pixels: Pixels, reading: Reading) -> tuple[Floats, list[str]]:
    """A picture's brightness is arbitrary, so it is scaled to keep the image's. An array is not."""
    if pixels.has_channels:
        raise ReadError("It has colours or channels, but one grey kernel serves them all.")
    taps, warnings = np.asarray(pixels.values, np.float64), list(pixels.warnings)
    with np.errstate(all="ignore"):
        total = taps.sum()
        is_blur = 0.5 * np.abs(taps).sum() < total < np.inf
    if reading.format == "npy" or not is_blur or abs(total - 1) < 1e-6:
        return taps, warnings
    return taps / total, [*warnings, f"The kernel was divided by {total:.6g}, to sum to 1."]
