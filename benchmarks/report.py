"""The results, as a Markdown table and as a chart."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.rig import Row

_CHARTED = ("Decisions a second, 64 connections", "Every question a cache miss", "In batches of 50")


def table(rows: Sequence[Row]) -> str:
    lines = [("Measure", "Grantline", "Against", "Ratio"), ("---",) * 4, *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def chart(rows: Sequence[Row], path: Path) -> None:
    from matplotlib import rc_context  # Only a chart needs it.
    from matplotlib.figure import Figure

    shown = [row for measure in _CHARTED for row in rows if row.measure == measure]
    figure = Figure(figsize=(7, 1.1 * len(shown) + 0.3), layout="constrained")
    for axes, row in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        figures = [row.against.split()[0], row.ours]
        values = [float(text.replace(",", "")) for text in figures]
        axes.bar_label(axes.barh(["Cerbos", "Grantline"], values, color=["#9aa3ad", "#2563a8"]), figures, padding=4)
        axes.set(xlim=(0, 1.15 * max(values)), xticks=[], frame_on=False)
        axes.set_title(row.measure, loc="left", fontsize=10, fontweight="bold")
        axes.tick_params(length=0)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "grantline"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)
