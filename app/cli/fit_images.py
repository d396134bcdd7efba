"""`--save-image` and `--save-map`: the restored image, or a figure of each voxel, as a file."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ssnfit.app.cli.errors import SettingError
from ssnfit.app.cli.fit_defaults import DataSummary
from ssnfit.app.cli.output_files import writable, writing
from ssnfit.app.maps import NO_VOLUME, map_of, read_subject
from ssnfit.app.pictures import ImageFormat, NoPicture, require_writable, restored, write_picture
from ssnfit.schema.spec import FitSpec
from ssnfit.store.results import FitResult

_FORMATS: dict[str, ImageFormat] = {
    ".png": "png", ".npz": "npz", ".tif": "tiff", ".tiff": "tiff", ".nii": "nii",
}  # fmt: skip


class Wanted(NamedTuple):
    path: Path
    format: ImageFormat
    map_of: str | None = None


def wanted_images(args: argparse.Namespace) -> list[Wanted]:
    wanted = [_wanted("--save-image", name, args) for name in args.save_image or ()]
    for text in args.save_map or ():
        subject, _, name = text.rpartition("=")
        if not subject:
            raise SettingError("--save-map takes what to map and a file, as in l2=l2.png.")
        wanted.append(_wanted("--save-map", name, args)._replace(map_of=subject))
    return wanted


def _wanted(flag: str, name: str, args: argparse.Namespace) -> Wanted:
    path = writable(flag, name, args)
    if path.suffix.lower() not in _FORMATS:
        raise SettingError(f"{flag} {path} must end in .png or .npz, or in .tif or .nii.")
    return Wanted(path, _FORMATS[path.suffix.lower()])


def require_image(images: Sequence[Wanted], data: DataSummary, spec: FitSpec) -> None:
    """So that a mistake does not cost the fit."""
    for wanted in images:
        try:
            if wanted.map_of is None:
                require_writable(wanted.format, len(_image_shape(data, spec)))
            elif data.target_shape is None:
                raise NoPicture(NO_VOLUME)
            else:
                require_writable(wanted.format, len(data.target_shape))
                if spec.polynomial_degree == 1 and data.feature_names is not None:
                    read_subject(wanted.map_of, data.n_features, data.feature_names)
                elif not wanted.map_of.startswith("coefficient:"):
                    read_subject(wanted.map_of, data.n_features, None)
        except NoPicture as error:
            raise _refusal(wanted, error) from None


def _image_shape(data: DataSummary, spec: FitSpec) -> list[int]:
    if data.convolution:
        return data.convolution.shape
    if spec.image_shape is None:
        raise SettingError("--save-image needs a file with a kernel, or --image-shape.")
    if data.n_targets > 1:
        raise SettingError(f"--save-image takes one target, and there are {data.n_targets:,}.")
    return spec.image_shape


def save_images(result: FitResult, images: Sequence[Wanted]) -> None:
    for wanted in images:
        try:
            picture = restored(result) if wanted.map_of is None else map_of(result, wanted.map_of)
            with writing(wanted.path) as file:
                write_picture(picture, wanted.format, file)
        except NoPicture as error:
            raise _refusal(wanted, error) from None


def _refusal(wanted: Wanted, error: NoPicture) -> SettingError:
    return SettingError(f"--save-{'image' if wanted.map_of is None else 'map'}: {error}")
