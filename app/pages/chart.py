"""A chart as plain shapes, which templates/report/chart.html writes as SVG.

Coordinates are percentages from the top left. The plot then stretches to any screen while its
text and strokes keep their size. A shape's `kind` is its CSS class.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.app.pages.axes import Axis

_LABEL_GAP = 6.5  # a line of text, as a percentage of the plot's height
_LONGEST_LABEL = 20  # styles/charts.css leaves room for this many letters
NAMED_LINES = 8  # styles/charts.css has this many colours


def series_kind(rank: int) -> str:
    return f"series-{rank}" if rank < NAMED_LINES else "faint"


class Shape(NamedTuple):
    kind: str
    outline: str  # SVG path data
    name: str = ""


class Mark(NamedTuple):
    kind: str
    x: float
    y: float
    text: str


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    caption: str = ""
    shapes: list[Shape] = field(default_factory=list)
    dots: list[Mark] = field(default_factory=list)
    end_labels: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)  # the meaning of each kind

    def line(self, kind: str, x: ArrayLike, y: ArrayLike, name: str = "") -> None:
        if corners := self._corners(x, y):
            self.shapes.append(Shape(f"line {kind}", "M" + " ".join(corners), name))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        corners = self._corners(x, low) + self._corners(x, high)[::-1]
        self.shapes.append(Shape("band", "M" + " ".join(corners) + "Z"))

    def strokes(self, kind: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        ends = zip(self._places(x, low), self._places(x, high), strict=True)
        outline = "".join(f"M{across:g},{bottom:g}V{top:g}" for (across, bottom), (_, top) in ends)
        self.shapes.append(Shape(f"line {kind}", outline))

    def bar(self, left: float, right: float, height: float, name: str) -> None:
        gap = (right - left) / 10
        left, right = left + gap, right - gap
        corners = self._corners([left, left, right, right], [0, height, height, 0])
        self.shapes.append(Shape("column", "M" + " ".join(corners) + "Z", name))

    def vertical(self, kind: str, x: float, meaning: str) -> None:
        self.line(kind, [x, x], [self.y.start, self.y.end])
        self.legend[kind] = meaning

    def horizontal(self, kind: str, y: float, meaning: str) -> None:
        self.line(kind, [self.x.start, self.x.end], [y, y])
        self.legend[kind] = meaning

    def dot(self, kind: str, x: float, y: float, text: str) -> None:
        self.dots += [Mark(kind, across, down, text) for across, down in self._places([x], [y])]

    def label_ends(self, labels: list[tuple[str, float, str]]) -> None:
        """Names lines at the right edge, given as (kind, y, text), moved apart until legible.

        If a name is too long for that, they all go in the legend, where none needs cutting.
        """
        if any(len(text) > _LONGEST_LABEL for _, _, text in labels):
            self.legend |= {kind: text for kind, _, text in labels}
            return
        labels = sorted(labels, key=lambda label: -label[1])
        wanted = 100 - self.y.place([y for _, y, _ in labels])
        gaps = _LABEL_GAP * np.arange(len(labels))
        # The mean of pushing down and of pushing up centres each crowd on its lines.
        down = np.maximum.accumulate(wanted - gaps)
        up = np.minimum.accumulate((wanted - gaps)[::-1])[::-1]
        heights = ((down + up) / 2).clip(0, 100 - gaps.max(initial=0)) + gaps
        for (kind, _, text), height in zip(labels, heights.round(2).tolist(), strict=True):
            self.end_labels.append(Mark(kind, 100, height, text))

    def _places(self, x: ArrayLike, y: ArrayLike) -> list[list[float]]:
        places = np.column_stack([self.x.place(x), 100 - self.y.place(y)]).round(2)
        known: list[list[float]] = places[~np.isnan(places).any(axis=1)].tolist()
        return known

    def _corners(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        return [f"{across:g},{down:g}" for across, down in self._places(x, y)]
