"""An image or a map as a file: its numbers as npz, TIFF or NIfTI, or its levels as PNG."""

import importlib.util
import io
import math
from dataclasses import dataclass, field
from typing import IO, Any, Literal

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult

ImageFormat = Literal["png", "npz", "tiff", "nii"]


class NoPicture(ValueError):
    """What was asked for cannot be drawn or written."""


@dataclass(frozen=True)
class Picture:
    pixels: Floats
    has_channels: bool = False  # along the last axis
    figures: dict[str, Any] = field(default_factory=dict)  # of its fit, for npz
    affine: list[list[float]] | None = None

    @property
    def is_colour(self) -> bool:
        return self.has_channels and self.pixels.shape[-1] == 3

    @property
    def axes(self) -> int:
        return self.pixels.ndim - self.has_channels


def restored(result: FitResult, index: int | None = None) -> Picture:
    """One row's image. By default it is the model's, or has all of a convolution's channels."""
    has_channels = index is None and result.model_index is None and bool(result.labels.image_shape)
    row = (result.model_index or 0) if index is None else index
    if has_channels:
        pixels = np.stack([result.image(each) for each in range(len(result))], axis=-1)
    else:
        pixels = result.image(row)
    names, rows = ("l1", "l2", "intercept", "converged"), slice(None) if has_channels else row
    figures: dict[str, Any] = {name: result.column(name)[rows] for name in names}
    return Picture(pixels, has_channels, figures | {"converged": figures["converged"] > 0})


def require_writable(format: ImageFormat, axes: int) -> None:
    if axes == 1 and format != "npz":
        raise NoPicture("A signal has one axis, so it makes no picture. Ask for npz.")
    if format == "nii" and importlib.util.find_spec("nibabel") is None:
        raise NoPicture("NIfTI needs the extra: pip install 'ssnfit[nifti]'.")


def write_picture(picture: Picture, format: ImageFormat, file: IO[bytes], **levels: Any) -> None:
    """`levels` are those of `write_png`."""
    require_writable(format, picture.axes)
    pixels = picture.pixels
    if format == "npz":
        np.savez(file, image=pixels, **picture.figures)
    elif format == "nii":
        import nibabel

        if picture.has_channels and picture.axes == 2:  # its first three axes are of space
            pixels = pixels[:, :, None]
        kind = nibabel.Nifti1Image if max(pixels.shape) < 2**15 else nibabel.Nifti2Image
        file.write(kind(pixels, np.array(picture.affine or np.eye(4))).to_bytes())
    elif format == "tiff":
        _write_tiff(picture, file)
    elif picture.has_channels and not picture.is_colour:
        write_png(np.moveaxis(pixels, -1, 0), file, **levels)
    elif picture.is_colour and levels.get("bits") == 16:
        raise NoPicture("A colour PNG has 8 bits. Ask for TIFF, or for one target_index.")
    else:
        write_png(pixels, file, **levels, is_colour=picture.is_colour)


def _write_tiff(picture: Picture, file: IO[bytes]) -> None:
    """In single precision, which is the most that viewers open."""
    import tifffile  # slow to import

    content, planes = io.BytesIO(), "contig" if picture.has_channels else None
    kind = "rgb" if picture.is_colour else "minisblack"
    with np.errstate(over="ignore"):
        values = picture.pixels.astype(np.float32)
    tifffile.imwrite(content, values, photometric=kind, planarconfig=planes)
    file.write(content.getbuffer())


def write_png(
    pixels: Floats,
    file: IO[bytes],
    black: float | None = None,
    white: float | None = None,
    bits: int = 8,
    is_colour: bool = False,
) -> None:
    """By default nothing is clipped. The file's text has the values of black and white."""
    if not (is_known := np.isfinite(pixels)).all():  # a figure that is null shows as the least
        pixels = np.where(is_known, pixels, pixels[is_known].min() if is_known.any() else 0.0)
    black = float(pixels.min()) if black is None else black
    white = float(pixels.max()) if white is None else white
    # Halves, so that no difference overflows.
    span = white / 2 - black / 2
    shares = (pixels.clip(black, white) / 2 - black / 2) / span if span > 0 else pixels > white
    levels = np.rint(shares * (2.0**bits - 1)).astype(f"uint{bits}")
    if is_colour:
        levels = np.dstack([_side_by_side(each) for each in np.moveaxis(levels, -1, 0)])
    else:
        levels = _side_by_side(levels)
    text = PngInfo()
    text.add_text("black", repr(black))
    text.add_text("white", repr(white))
    Image.fromarray(levels).save(file, "PNG", pnginfo=text)


def _side_by_side(pixels: Floats) -> Floats:
    """A volume's slices along its first axis, row after row in a grid that is about square."""
    height, width = pixels.shape[-2:]
    slices = pixels.reshape(-1, height, width)
    across = min(math.ceil(math.sqrt(len(slices) * height / width)), len(slices))
    grid = np.pad(slices, ((0, -len(slices) % across), (0, 0), (0, 0)))
    return grid.reshape(-1, across, height, width).swapaxes(1, 2).reshape(-1, across * width)
