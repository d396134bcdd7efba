"""Numbers, axes and the choice of lines."""

import numpy as np
import pytest
from scipy import sparse

from ssnfit.app.pages.axes import linear_axis, log_axis
from ssnfit.app.pages.coefficients import trace_largest
from ssnfit.app.pages.wording import number, ratio, shorten


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "–"),
        (-0.0, "0"),
        (1234567, "1,234,567"),
        (12345.678, "12,350"),
        (-0.00123456, "−0.001235"),
        (0.99999, "1"),
        (1e-10, "1e−10"),
        (-2.5e300, "−2.5e300"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_ratio_near_one_keeps_the_digits_that_matter():
    assert [ratio(x) for x in (0, 1.79, -0.0007, 1e4)] == ["1", "5.99", "0.9993", "∞"]


def test_shortened_names_keep_both_ends():
    assert shorten("ENSG00000139618_exon_12", 15) == "ENSG000…exon_12"


@pytest.mark.parametrize("tight", [False, True])
def test_axes_hold_their_data_under_a_few_distinct_labels(tight):
    random = np.random.default_rng(0)
    for _ in range(1000):
        size, spread = 10 ** random.uniform(-250, 250), 10 ** random.uniform(-17, 8)
        values = np.sort(size * (1 + spread * random.random(3)))
        sign = random.choice([-1, 1])
        for axis, data in (
            (linear_axis("", sign * values, tight=tight), sign * values),
            (log_axis("", values, tight=tight), values),
        ):
            slack = 1e-8 * max(abs(axis.start), abs(axis.end))
            assert axis.start - slack <= data.min() <= data.max() <= axis.end + slack
            assert np.isfinite(axis.place(data)).all()
            labels = [label for _, label in axis.ticks]
            assert 1 <= len(set(labels)) == len(labels) <= 7, (values, labels)


def test_the_lines_and_the_band_account_for_every_coefficient():
    random = np.random.default_rng(0)
    dense = random.normal(size=(12, 500)) * (random.random((12, 500)) < 0.3)
    dense[2, 77] = -50  # large only far from the shown point
    traced = trace_largest(sparse.csr_array(dense), shown=9, most=10)

    assert traced.columns[:5] == np.argsort(-np.abs(dense[9]))[:5].tolist()
    assert traced.columns[5] == 77
    np.testing.assert_array_equal(traced.values, dense[:, traced.columns])
    others = np.delete(dense, traced.columns, axis=1)
    np.testing.assert_array_equal(traced.others_low, others.min(axis=1))
    np.testing.assert_array_equal(traced.others_high, others.max(axis=1))
