"""PNG, TIFF and NIfTI files as arrays. Each is sized by its header before it is decoded."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import PngImagePlugin, TiffImagePlugin

from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.options import Format
from ssnfit.app.readers.source import peek
from ssnfit.store.dataset import COLOURS

Shape = tuple[int, ...]
# It refuses an image of that shape, with so many channels, if that is too large.
SizeCheck = Callable[[Shape, int], None]
_PNG_DEPTH, _PNG_COLOUR_TYPE = 24, 25  # places in the header
_LARGEST_TILE = 2**22  # values, unless the page itself has more


@dataclass
class Pixels:
    values: NDArray[Any]  # as they were stored
    has_channels: bool = False  # along the last axis
    is_colour: bool = False
    warnings: list[str] = field(default_factory=list)
    affine: list[list[float]] | None = None  # from a voxel's place to the scanner's coordinates


def read_pixels(file: IO[bytes], found: Format, check: SizeCheck) -> Pixels:
    file.seek(0)
    return {"png": _read_png, "tiff": _read_tiff, "nifti": _read_nifti}[found](file, check)


def _read_png(file: IO[bytes], check: SizeCheck) -> Pixels:
    header = peek(file, _PNG_COLOUR_TYPE + 1)
    picture = PngImagePlugin.PngImageFile(file)  # `Image.open` has a size limit of its own
    if header[_PNG_DEPTH] == 16 and header[_PNG_COLOUR_TYPE]:
        raise ReadError("Of a 16-bit PNG with colour or alpha, 8 bits would be lost. Save as TIFF.")
    if picture.n_frames > 1:
        raise ReadError("This PNG is an animation. Save one frame, or all of them as a TIFF.")
    has_palette = picture.mode == "P"
    check(picture.size[::-1], 4 if has_palette else len(picture.getbands()))
    values = np.asarray(picture.convert("RGBA") if has_palette else picture)
    if values.ndim == 2:
        return Pixels(values)
    return _with_samples(values, is_colour=values.shape[-1] > 2, has_alpha=values.shape[-1] != 3)


def _with_samples(values: NDArray[Any], is_colour: bool, has_alpha: bool) -> Pixels:
    """Without transparency, and grey if its colours are."""
    warnings = []
    if has_alpha:
        values, alpha = values[..., :-1], values[..., -1]
        warnings += ["The image's transparency was ignored."] * bool(alpha.min() < alpha.max())
    if values.shape[-1] == 1 or (is_colour and (values == values[..., :1]).all()):
        return Pixels(values[..., 0], warnings=warnings)
    return Pixels(values, True, is_colour and values.shape[-1] == len(COLOURS), warnings)


def _read_tiff(file: IO[bytes], check: SizeCheck) -> Pixels:
    """A page at a time: a series may name other files, which must never be opened."""
    import tifffile  # slow to import

    with tifffile.TiffFile(file, name="upload.tif") as tiff:
        first, kinds = tiff.pages.first, tifffile.PHOTOMETRIC
        _require_plain(first)
        pages, samples = list[Any](), first.samplesperpixel
        plane = (first.imagelength, first.imagewidth)
        for page in (each.aspage() for each in tiff.pages):
            if page.is_reduced and pages:  # a thumbnail
                continue
            if (page.shape, page.dtype) != (first.shape, first.dtype):
                raise ReadError("The TIFF's pages differ in size or type, so they are no volume.")
            if math.prod(page.chunks) > max(4 * page.size, _LARGEST_TILE):
                raise ReadError("The TIFF's tiles are far larger than its image.")
            pages.append(page)
            check(plane, samples * len(pages))
        stack, channels = _layout_of(tiff, len(pages))
        has_palette = first.photometric == kinds.PALETTE
        check((*stack, *plane), 3 if has_palette else channels * samples)
        values = np.empty((len(pages), *plane, samples), first.dtype)
        for out, page in zip(values, pages, strict=True):
            out[...] = _decoded(page, file).reshape(out.shape)
        if has_palette:  # a volume's is a way to show it, as in ImageJ
            colours = np.asarray(first.colormap).T
            values = colours[values[..., 0]] >> 8 if len(pages) == 1 else values
        elif first.photometric == kinds.MINISWHITE and values.dtype.kind in "ub":
            values = (2**first.bitspersample - 1) - values
        is_colour = values.shape[-1] > 2 and first.photometric in (kinds.RGB, kinds.PALETTE)
        has_alpha = any(first.extrasamples[-1:]) or (is_colour and samples == 4)
    values = np.moveaxis(values.reshape(*stack, channels, *plane, -1), len(stack), -2)
    return _with_samples(values.reshape(*stack, *plane, -1), is_colour, has_alpha)


def _require_plain(page: Any) -> None:
    is_known = page.photometric in range(4)  # grey either way up, RGB, or a palette
    if page.dtype is None or page.dtype.kind not in "fiub" or not is_known or page.imagedepth > 1:
        raise ReadError("The TIFF must hold real numbers, in pages of grey or RGB. Save it so.")


def _layout_of(tiff: Any, count: int) -> tuple[Shape, int]:
    """The axes along which the pages are stacked, and how many pages in a row are channels."""
    first, channels, stack = tiff.pages.first, 1, [count]
    if (imagej := tiff.imagej_metadata) and imagej.get("images", 1) > 1:
        channels = imagej.get("channels", 1)
        stack = [imagej.get("frames", 1), imagej.get("slices", 1)]
        stack = stack if math.prod(stack) * channels > 1 else [imagej["images"]]
    elif shaped := re.match(r'\{"shape": \[([\d, ]+)\]', first.description):
        lengths = list(map(int, shaped[1].split(",")))
        ends = itertools.accumulate(lengths, lambda a, b: a * b)
        stack = next((lengths[: at + 1] for at, end in enumerate(ends) if end == count), stack)
    elif tiff.is_ome and not re.search(r'SizeC="1"', first.description) and count > 1:
        raise ReadError("This OME-TIFF has several channels. Save one, or an ImageJ hyperstack.")
    if math.prod(stack) * channels != count:
        raise ReadError(f"The TIFF is cut short: it describes more than its {count:,} pages.")
    return tuple(length for length in stack if length > 1), channels


def _decoded(page: Any, file: IO[bytes]) -> NDArray[Any]:
    """With its samples last."""
    import tifffile

    if page.compression != tifffile.COMPRESSION.LZW:
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise ReadError("The TIFF's compression is not read. Save it with Deflate, or none.")
        values = page.asarray(maxworkers=1)
        return np.asarray(np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values)
    # tifffile needs a large package for LZW, which Pillow has built in.
    file.seek(0)
    picture = TiffImagePlugin.TiffImageFile(file)
    picture.seek(page.index)
    values = np.asarray(picture)
    if values.itemsize < page.dtype.itemsize or page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        raise ReadError("This kind of TIFF is not read with LZW. Save it with Deflate, or none.")
    return values


def _read_nifti(file: IO[bytes], check: SizeCheck) -> Pixels:
    try:
        import nibabel
    except ImportError:
        raise ReadError("A NIfTI file needs the extra: pip install 'ssnfit[nifti]'.") from None

    kind = nibabel.Nifti2Image if peek(file, 7).endswith(b"n+2") else nibabel.Nifti1Image
    volume = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
    if volume.get_data_dtype().kind not in "fiu":
        raise ReadError("The NIfTI file must hold real numbers.")
    shape = tuple(map(int, volume.shape))
    while len(shape) > 2 and shape[-1] == 1:
        shape = shape[:-1]
    check(shape[:3], math.prod(shape[3:]))
    affine = volume.affine.tolist() if np.isfinite(volume.affine).all() else None
    return Pixels(np.asarray(volume.dataobj).reshape(shape), len(shape) > 3, affine=affine)
