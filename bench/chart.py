"""Draw each workload's time beside its rival's and its I/O cost."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from bench.compare import Comparison
from bench.timing import Timing

_STYLES = {"I/O alone": ("|", "#5b6472"), "Peer": ("s", "#d9822b"), "Cubemill": ("o", "#2563eb")}


def save_chart(comparisons: Sequence[Comparison], path: Path) -> bool:
    """False if no workload has all three times."""
    rows = {
        each.workload.name: (each.io_cost.seconds, each.rival[1].seconds, ours.seconds)
        for each in comparisons
        if each.rival and each.io_cost and isinstance(ours := each.first, Timing)
    }
    if not rows:
        return False
    figure = Figure(figsize=(7.5, 1.2 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    io_costs, peers, our_times = zip(*rows.values(), strict=True)
    axes.hlines(list(rows), our_times, peers, color="#c9ced6", zorder=1)
    for (label, (marker, color)), seconds in zip(_STYLES.items(), (io_costs, peers, our_times), strict=True):
        axes.scatter(seconds, list(rows), marker=marker, color=color, label=label, zorder=2)
    axes.set(xscale="log", xlabel="Seconds; less is better")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, reverse=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cubemill"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
    return True
