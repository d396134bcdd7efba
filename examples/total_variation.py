"""Remove noise from a picture with a quadratic penalty, and then with total variation.

python examples/total_variation.py [PICTURE.png]
"""

import sys

import numpy as np
from PIL import Image

import ssnfit


def main() -> None:
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    house = (abs(x) < 0.55) & (y < 0.7) & (y > abs(x) - 0.6)
    openings = (abs(abs(x) - 0.27) < 0.12) & (y > 0.1) & (y < 0.35 + 0.35 * (x > 0))
    truth = 0.7 - 0.45 * (house | (y > 0.7)) + 0.65 * openings
    truth[np.hypot(x - 0.65, y + 0.65) < 0.18] = 1.0
    seen = truth + np.random.default_rng(0).normal(0, 0.15, truth.shape)

    sharp = ssnfit.Convolution([[1.0]], truth.shape)  # no blur
    smooth = ssnfit.fit(sharp, seen, l2=1.5, tikhonov="gradient", fit_intercept=False)
    edged = ssnfit.fit(
        sharp, seen, l1=0.17, l1_matrix="gradient", max_gap=1e-4, fit_intercept=False
    )

    images = {"seen": seen, "quadratic": smooth.coef, "total variation": edged.coef}
    for name, image in images.items():
        print(f"{name}: error {np.sqrt(np.mean((image.ravel() - truth.ravel()) ** 2)):.4f}")
    if len(sys.argv) > 1:
        panels = [
            np.pad(each.reshape(truth.shape), 1, constant_values=1) for each in images.values()
        ]
        row = np.hstack(panels).clip(0, 1).repeat(2, 0).repeat(2, 1)
        Image.fromarray(np.uint8(255 * row)).save(sys.argv[1])


if __name__ == "__main__":
    main()
