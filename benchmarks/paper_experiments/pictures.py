"""The three figures: curves, histogram and surface."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper_experiments.counting import DIRECTIONS, UNCERTAINTIES, Measurements, Point
from benchmarks.paper_experiments.grid import CURVE_SIZES, HISTOGRAM_POINTS, SURFACE_SIZES, curve

_TITLES = {"contamination": "ε-contamination", "hulls": "random hulls"}
_DEGREE = "mean degree λ"


def draw(measured: Measurements, folder: Path) -> None:
    """Write the figures into an existing folder."""
    for name, make in (("curves", _curves), ("histogram", _histogram), ("surface", _surface)):
        make(measured).savefig(folder / f"paper-{name}.png", dpi=100)


def _curves(measured: Measurements) -> Figure:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(len(UNCERTAINTIES), len(CURVE_SIZES), sharey=True)
    for row, uncertainty in enumerate(UNCERTAINTIES):
        for column, size in enumerate(CURVE_SIZES):
            _draw_curve(panels[row, column], measured, curve(uncertainty, size))
            panels[row, column].set_title(f"{_TITLES[uncertainty]}, N = {size}")
        panels[row, 0].set_ylabel("iterations")
    panels[0, 0].legend(loc="upper left")
    return figure


def _draw_curve(panel: Axes, measured: Measurements, points: list[Point]) -> None:
    degrees, counts = [point.degree for point in points], np.array([measured[p] for p in points])
    mean, deviation = counts.mean(axis=(1, 2)), counts.std(axis=(1, 2))
    for width, label, colour in ((1.96, "± 1.96 σ", "#f3e0f3"), (1, "± σ", "#e2bce2")):
        band = mean - width * deviation, mean + width * deviation
        panel.fill_between(degrees, *band, color=colour, label=label)
    for side, (colour, line) in enumerate((("tab:red", "-"), ("tab:blue", "--"))):
        means = counts[:, side].mean(axis=1)
        panel.plot(degrees, means, line, color=colour, marker=".", label=DIRECTIONS[side])
    panel.set_xlabel(_DEGREE)
    panel.grid(alpha=0.3)


def _histogram(measured: Measurements) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    panel = figure.subplots()
    upper = [measured[point][DIRECTIONS.index("upper")] for point in HISTOGRAM_POINTS]
    ticks = np.arange(np.min(upper), np.max(upper) + 1)
    labels = [f"λ = {point.degree}" for point in HISTOGRAM_POINTS]
    panel.hist(upper, bins=[*(ticks - 0.5), ticks[-1] + 0.5], label=labels)
    panel.set(xticks=ticks, xlabel="iterations", ylabel=f"runs out of {len(upper[0]):,}")
    panel.set_title(f"Upper probability, random hulls, N = {HISTOGRAM_POINTS[0].size}")
    panel.legend()
    return figure


def _surface(measured: Measurements) -> Figure:
    figure = Figure(figsize=(8, 6), layout="constrained")
    panel: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    lines = [
        [(point.degree, size, measured[point].mean()) for point in curve("contamination", size)]
        for size in SURFACE_SIZES
    ]
    panel.plot_trisurf(*np.vstack(lines).T, cmap="viridis", alpha=0.7, linewidth=0)
    for line in lines:
        panel.plot(*np.transpose(line), color="0.25", linewidth=0.8)
    peaks = np.transpose([max(line, key=lambda corner: corner[2]) for line in lines])
    panel.plot(*peaks, "-o", color="tab:blue", markerfacecolor="red", label="greatest mean for N")
    panel.set(xlabel=_DEGREE, ylabel="states N", zlabel="mean iterations", yticks=SURFACE_SIZES)
    panel.set_title(_TITLES["contamination"])
    panel.view_init(elev=24, azim=-62)
    panel.set_box_aspect(None, zoom=0.92)
    panel.legend(loc="upper right")
    return figure
