"""The measurements as text."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from benchmarks.paper_experiments.counting import DIRECTIONS, Measurements
from benchmarks.paper_experiments.grid import curve


def summary(measured: Measurements) -> str:
    """Return a Markdown table with a line for each curve."""
    lines = [
        "| Uncertainty | N | Greatest mean, lower | Greatest mean, upper | Largest count "
        "| Complete graph: mean (least to most) |",
        "|---|---|---|---|---|---|",
    ]
    for uncertainty, size in sorted({(point.uncertainty, point.size) for point in measured}):
        points = curve(uncertainty, size)
        counts = np.array([measured[point] for point in points])
        peaks = [
            f"{means.max():.3f} at λ = {points[means.argmax()].degree}"
            for means in counts.mean(axis=2).T
        ]
        complete = f"{counts[-1].mean():.3f} ({counts[-1].min()} to {counts[-1].max()})"
        cells = uncertainty, size, *peaks, counts.max(), complete
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def write_frequencies(measured: Measurements, path: Path) -> None:
    """Write how many runs took each number of iterations, at every point."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        table = csv.writer(stream)
        table.writerow(["uncertainty", "states", "degree", "direction", "iterations", "runs"])
        for point in sorted(measured):
            for direction, counts in zip(DIRECTIONS, measured[point], strict=True):
                pairs = zip(*np.unique(counts, return_counts=True), strict=True)
                table.writerows([*point, direction, *pair] for pair in pairs)
