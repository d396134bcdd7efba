"""A model's terms by name, as the shell lists them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssnfit.app.cli.fit_defaults import DataSummary
from ssnfit.schema.results import Model
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.matrices.polynomial import factors_of
from ssnfit.store.dataset import column_label, indicator_name


@dataclass(frozen=True)
class Terms:
    data: DataSummary
    spec: FitSpec

    def largest_first(self, model: Model) -> list[tuple[str, float]]:
        """An indicator's powers are that indicator, so their coefficients are added up."""
        levels = self.data.reading.categorical
        indicators = {indicator_name(name, level) for name in levels for level in levels[name]}
        sums: dict[str, float] = {}
        for factors, value in zip(
            self._factors(model.coef.indices), model.coef.values, strict=True
        ):
            name = _product({each: 1 if each in indicators else n for each, n in factors.items()})
            sums[name] = sums.get(name, 0.0) + value
        return sorted(sums.items(), key=lambda pair: -abs(pair[1]))

    def names(self, indices: Sequence[int]) -> list[str]:
        return list(map(_product, self._factors(indices)))

    def _factors(self, indices: Sequence[int]) -> list[Counter[str]]:
        data, degree = self.data, self.spec.polynomial_degree
        columns = np.array(indices, np.int64)
        if degree > 1:
            columns = factors_of(data.n_features, degree, self.spec.fit_intercept, columns)
        rows = columns.reshape(-1, degree).tolist()
        return [Counter(self._name(feature) for feature in row if feature >= 0) for row in rows]

    def _name(self, feature: int) -> str:
        names = self.data.feature_names
        return names[feature] if names else column_label(feature, self.data.reading.left_out)


def _product(powers: dict[str, int]) -> str:
    return "*".join(name + f"^{power}" * (power > 1) for name, power in powers.items()) or "1"
