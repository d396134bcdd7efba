"""The benchmark's picture: ssnfit's speed-up over the best peer, beside its target."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from benchmarks.speed.results import Results
from benchmarks.speed.verdicts import SPEEDUP_TARGETS, speedup
from benchmarks.workloads import WORKLOADS

_COLOURS = {"target met": "#0072b2", "ahead, target missed": "#e69f00", "slower": "#d55e00"}


def draw(results: Results, file: Path) -> None:
    found = {name: ratio for name in WORKLOADS if (ratio := speedup(results.entries.get(name, {})))}
    figure = Figure(figsize=(8, 1.4 + 0.27 * len(found)), layout="constrained")
    axes = figure.subplots()
    for row, (name, each) in enumerate(found.items()):
        target = SPEEDUP_TARGETS[WORKLOADS[name].group]
        behind = "slower" if each.ratio < 1 else "ahead, target missed"
        colour = _COLOURS["target met" if each.ratio >= target else behind]
        axes.barh(row, each.ratio - 1, left=1, height=0.7, color=colour)
        axes.plot(target, row, "k|", markersize=13)
        label = f"  {each} ({'no peer finished' if each.is_bound else each.peer})"
        axes.text(max(each.ratio, target), row, label, va="center", fontsize=8)

    ratios = [each.ratio for each in found.values()]
    axes.set_xscale("log")
    axes.set_xlim(min([1.0, *ratios]) / 1.3, max([5.0, *ratios]) * 5)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(found)), list(found), fontsize=9)
    axes.set_ylim(len(found) - 0.4, -0.6)
    axes.set_xlabel("Best peer's time ÷ ssnfit's, on one thread")
    axes.spines[["top", "right"]].set_visible(False)
    target_mark = Line2D([], [], color="black", marker="|", linestyle="", label="target")
    patches = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
    figure.legend(
        handles=[*patches, target_mark], loc="outside upper center", ncols=4, frameon=False
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)
