"""Images, kernels and volumes of targets as files, and maps of what was fitted to them."""

import gzip
import io
import tracemalloc

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import ssnfit
from ssnfit.app.cli.main import main
from ssnfit.app.readers import ReadError, ReadLimits, ReadOptions, TooLarge, read_blurred
from tests.app.calls import as_npz, location, refused, solve

RANDOM = np.random.default_rng(0)
GREY, COLOUR = (RANDOM.integers(256, size=shape).astype("u1") for shape in ((6, 7), (6, 7, 3)))
VOLUME = RANDOM.integers(60000, size=(5, 2, 6, 7)).astype("u2")
TAPS = np.array([[0, 1, 0], [1, 12, 3], [0, 3, 0]], "u1")
AFFINE = np.diag([2.0, 2.0, 3.0, 1.0])
SPEC = {"l2": 0.02, "tikhonov": "gradient", "nonnegative": True, "fit_intercept": False}


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def by_pillow(values, format="PNG", mode=None, **more):
    picture = Image.fromarray(values)
    return saved(lambda file: picture.convert(mode or picture.mode).save(file, format, **more))


def tiff(values, **more):
    return saved(lambda file: tifffile.imwrite(file, values, **more))


def npy(values):
    return saved(lambda file: np.save(file, values))


def nifti(values):
    return gzip.compress(nibabel.Nifti1Image(values, AFFINE).to_bytes())


FILES = {
    "grey": (by_pillow(GREY), GREY, 2),
    "grey saved as colour": (by_pillow(GREY, mode="RGBA"), GREY, 2),
    "palette": (by_pillow(GREY, mode="P"), GREY, 2),
    "deep": (by_pillow(VOLUME[0, 0]), VOLUME[0, 0], 2),
    "colour": (by_pillow(COLOUR), COLOUR, 2),
    "lzw": (by_pillow(COLOUR, "TIFF", compression="tiff_lzw"), COLOUR, 2),
    "planes": (tiff(np.moveaxis(COLOUR, 2, 0), photometric="rgb", planarconfig=2), COLOUR, 2),
    "white is zero": (tiff(255 - GREY, photometric="miniswhite"), GREY, 2),
    "doubles": (tiff(VOLUME[:, 0] / 7, compression="zlib", byteorder=">"), VOLUME[:, 0] / 7, 3),
    "hyperstack": (tiff(VOLUME, imagej=True), np.moveaxis(VOLUME, 1, 3), 3),
    "nifti": (nifti(VOLUME[:, 0]), VOLUME[:, 0], 3),
    "array with channels": (npy(COLOUR), COLOUR, 2),
}


@pytest.mark.parametrize("name", FILES)
def test_an_image_is_read_as_it_was_saved_and_a_damaged_one_is_refused(name):
    file, expected, axes = FILES[name]
    how = npy(np.ones((3,) * axes)), ReadOptions(), ReadLimits()
    data = read_blurred(file, *how).dataset
    assert data.blur.image_shape == expected.shape[:axes]
    np.testing.assert_array_equal(data.y.reshape(expected.shape), expected)
    with pytest.raises(ReadError):
        read_blurred(file[: len(file) // 2], *how)


@pytest.mark.parametrize("write", [by_pillow, lambda a: tiff(a, compression="zlib"), nifti])
def test_a_large_image_is_refused_before_it_is_decoded(write):
    file, kernel = write(np.zeros((3000, 3000), "u1")), npy(TAPS)
    tracemalloc.start()
    with pytest.raises(TooLarge, match="max_image_pixels"):
        read_blurred(file, kernel, ReadOptions(), ReadLimits(max_image_pixels=10**6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def restored_colours(boundary):
    blur = ssnfit.Convolution(TAPS / 20, GREY.shape, boundary)
    return ssnfit.fit_targets(blur, COLOUR, **SPEC).coef.toarray().T.reshape(COLOUR.shape)


def test_a_colour_picture_is_restored_in_colour(client):
    files, query = {"file": by_pillow(COLOUR), "kernel": by_pillow(TAPS)}, {"hold": "h" * 16}
    first = client.post("/v1/datasets", files=files, params=query).json()
    assert first["target_names"] == ["red", "green", "blue"] and "by 20" in first["warnings"][0]
    again = client.post("/v1/datasets", params=query | {"boundary": "wrap"}).json()
    fit, expected = solve(client, again["id"], **SPEC), restored_colours("wrap")

    def download(query):
        return io.BytesIO(client.get(f"{location(fit)}/image?{query}").content)

    np.testing.assert_allclose(np.load(download("format=npz"))["image"], expected, atol=1e-6)
    np.testing.assert_allclose(tifffile.imread(download("format=tiff")), expected, atol=1e-4)
    shown = np.array(Image.open(download("black=0&white=255")))
    np.testing.assert_allclose(shown, expected.clip(0, 255), atol=0.51)
    green = np.load(download("format=npz&target_index=1"))["image"]
    np.testing.assert_allclose(green, expected[..., 1], atol=1e-6)
    assert client.get(f"{location(fit)}/report").status_code == 200
    refused(client.get(f"{location(fit)}/map?of=l2"), 422, "volume")
    refused(client.post("/v1/datasets", content=by_pillow(GREY)), 422, "kernel")


def test_channels_in_npz_and_json_are_one_dataset(client):
    flat = COLOUR.reshape(42, 3)
    stated = {"X": {"kernel": TAPS.tolist(), "shape": [6, 7]}, "y": flat.tolist()}
    answers = [
        client.post("/v1/datasets", **body).json()
        for body in (
            {"content": as_npz(kernel=TAPS, shape=(6, 7), y=flat)},
            {"content": as_npz(kernel=TAPS, y=COLOUR)},
            {"json": stated},
        )
    ]
    assert len({each["id"] for each in answers}) == 1
    assert (answers[0]["n_targets"], answers[0]["convolution"]["shape"]) == (3, [6, 7])


DECAYS = np.exp(-np.outer(np.arange(5), [0.1, 1.0]))
VOXELS = np.moveaxis(VOLUME, 0, -1)
SECOND = np.linalg.solve(DECAYS.T @ DECAYS + np.eye(2), DECAYS.T @ VOLUME.reshape(5, -1))[1]


def test_targets_that_come_as_a_volume_download_as_maps(client):
    uploads = [
        client.post("/v1/datasets", files=files).json()
        for files in (
            {"file": as_npz(X=DECAYS, y=VOXELS)},
            {"file": npy(DECAYS), "y": npy(VOLUME)},
            {"file": npy(DECAYS), "y": tiff(VOLUME, photometric="minisblack")},
            {"file": npy(DECAYS), "y": nifti(VOXELS)},
        )
    ]
    assert all(each["target_shape"] == [2, 6, 7] for each in uploads)
    assert len({each["id"] for each in uploads[:3]}) == 1
    route = f"{location(solve(client, uploads[3]['id'], l2=1, fit_intercept=False))}/map?of="
    volume = nibabel.Nifti1Image.from_bytes(client.get(f"{route}coefficient:1&format=nii").content)
    np.testing.assert_allclose(volume.get_fdata(), SECOND.reshape(2, 6, 7), rtol=1e-8)
    np.testing.assert_array_equal(volume.affine, AFFINE)
    assert (np.load(io.BytesIO(client.get(f"{route}l2&format=npz").content))["image"] == 1).all()
    assert client.get(f"{route}cv_error").headers["content-type"] == "image/png"
    refused(client.get(f"{route}coefficient:2"), 422, "0 to 1")
    refused(client.get(f"{route}colour"), 422, "r_squared")
    wrong = {"file": npy(DECAYS[:4]), "y": npy(VOLUME)}
    refused(client.post("/v1/datasets", files=wrong), 422, "4 rows")


def test_the_shell_restores_a_picture_and_saves_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"a.png": by_pillow(COLOUR), "k.tif": tiff(TAPS), "X.npy": npy(DECAYS)}
    for name, content in (files | {"y.nii.gz": nifti(VOXELS)}).items():
        (tmp_path / name).write_bytes(content)
    restore = "fit a.png --kernel k.tif --l2 0.02 --tikhonov gradient --nonnegative"
    assert not main(f"{restore} --save-image out.tif".split())
    np.testing.assert_allclose(tifffile.imread("out.tif"), restored_colours("reflect"), atol=1e-4)
    voxels = "fit X.npy --y y.nii.gz --l2 1 --no-fit-intercept --save-map coefficient:1=second.npz"
    assert not main(voxels.split())
    np.testing.assert_allclose(np.load("second.npz")["image"].ravel(), SECOND, rtol=1e-8)


def test_each_voxel_has_its_own_dictionary_and_noise_level(client):
    stack, index = np.stack([DECAYS, DECAYS**2]), np.arange(84).reshape(2, 6, 7) % 2
    sd, select = 0.9 * np.sqrt(np.mean(VOXELS**2.0, axis=-1)).ravel(), {"rule": "noise"}
    spec = {"l1_ratio": 0, "fit_intercept": False, "select": select | {"sd": sd.tolist()}}
    upload = client.post("/v1/datasets", content=as_npz(X=stack, y=VOXELS, dictionary_index=index))
    fit = solve(client, upload.json()["id"], **spec)
    found = np.load(io.BytesIO(client.get(f"{location(fit)}/map?of=l2&format=npz").content))
    own = ssnfit.fit_targets(stack, VOLUME.reshape(5, -1), dictionary_index=index.ravel(), **spec)
    np.testing.assert_allclose(found["image"].ravel(), own.fields["l2"], rtol=1e-5)
    short = as_npz(X=stack, y=VOXELS, dictionary_index=index[0])
    refused(client.post("/v1/datasets", content=short), 422, "42 values")
