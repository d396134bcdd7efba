"""PLINK's .bed files."""

import numpy as np
import pytest

import ssnfit
from ssnfit import InputError


def write_bed(path, content, n_samples, n_variants):
    path.write_bytes(content)
    path.with_suffix(".fam").write_text("".join(f"f{i} s{i} 0 0 1 -9\n" for i in range(n_samples)))
    path.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j} G A\n" for j in range(n_variants)))
    return path


def test_calls_are_read_from_the_lowest_bits_and_gaps_get_the_mean(tmp_path):
    A = ssnfit.read_bed(write_bed(tmp_path / "a.bed", bytes.fromhex("6c1b01dc0fe70f6b01"), 6, 3))
    wanted = [[2, 0, 0.4, 0, 0, 0], [0, 0.2, 1, 0, 0, 0], [0, 1, 1, 1, 1, 2]]
    np.testing.assert_array_equal(A[:].T, wanted)


@pytest.mark.parametrize("n_samples", [100, 103])
def test_a_bed_file_gives_the_model_of_its_filled_calls(tmp_path, n_samples):
    random = np.random.default_rng(0)
    codes = random.choice(4, (600, 104), p=[0.2, 0.05, 0.35, 0.4])[:, : -(-n_samples // 4) * 4]
    codes[7] = 1  # no call at all
    packed = (codes.reshape(600, -1, 4) @ [1, 4, 16, 64]).astype(np.uint8)
    A = ssnfit.read_bed(
        write_bed(tmp_path / "a.bed", b"l\x1b\x01" + packed.tobytes(), n_samples, 600)
    )
    calls = np.ma.masked_equal(np.array([2.0, -1, 1, 0])[codes.T[:n_samples]], -1)
    filled = np.where(calls.mask, calls.mean(axis=0).filled(0), calls.data)
    np.testing.assert_allclose(A[5:98:3, [9, 2, 7]], filled[5:98:3, [9, 2, 7]])

    b = filled[:, :3] @ [1, -1, 1] + 0.3 * random.standard_normal(n_samples)
    found, wanted = (ssnfit.fit(A, b, cv=3, route="pooled"), ssnfit.fit(filled, b, cv=3))
    assert found.converged and found.route == "pooled"
    np.testing.assert_allclose(found.predict(A), wanted.predict(filled), atol=1e-8)


@pytest.mark.parametrize(
    ("content", "n_samples", "message"),
    [
        (b"chr1\t10\t20\n", 4, "not a PLINK 1 .bed file"),
        (b"", 4, "not a PLINK 1 .bed file"),
        (b"l\x1b\x00\0\0", 4, "stored by samples"),
        (b"l\x1b\x01\0", 4, "has 4 bytes, but the 4 samples and 2 variants .* take 5"),
        (b"l\x1b\x01", 0, "a.fam is empty"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, content, n_samples, message):
    with pytest.raises(InputError, match=message):
        ssnfit.read_bed(write_bed(tmp_path / "a.bed", content, n_samples, 2))
