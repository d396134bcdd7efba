"""The snippets of docs/models.md show what the page says they show."""

import numpy as np


def test_the_first_fit_and_the_extended_bic_find_the_true_columns(manual):
    assert {4, 17} <= set(manual["model"].indices)
    chosen = min(manual["path"], key=lambda point: point.ebic)
    assert {4, 17} <= set(chosen.indices)
    assert chosen.nnz < 5


def test_deblurring_sharpens_the_signal(manual):
    signal, seen, sharp = (manual[name] for name in ("signal", "seen", "sharp"))
    assert np.linalg.norm(sharp.coef - signal) < 0.4 * np.linalg.norm(seen - signal)


def test_every_voxel_converges(manual):
    assert manual["voxels"].converged
    assert manual["voxels"].coef.shape == (1000, 60)
