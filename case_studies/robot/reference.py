"""The robot's values by value iteration over all vertices, without a model checker: N SLIP."""

import sys
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

Grid = NDArray[np.float64]
Choice = Callable[..., Grid]


def holes(size: int) -> NDArray[np.bool_]:
    """Return the cells of open water, indexed by x and y."""
    x, y = np.indices((size, size))
    pattern = (x % np.where(2 * y < size, 2, 4) == 0) & (y % 2 == 0)
    return (size <= 3 * x) & (3 * x < 2 * size) & pattern


def after_move(values: Grid, slip: float, robot: Choice, nature: Choice) -> Grid:
    """Return each cell's expected value one move later."""
    padded = np.pad(values, 1, mode="edge")
    across, along = (padded[2:, 1:-1], padded[:-2, 1:-1]), (padded[1:-1, 2:], padded[1:-1, :-2])
    vertices = list(product((0, slip), repeat=2))
    moves = [
        nature([(1 - p - q) * ahead + p * left + q * right for p, q in vertices], axis=0)
        for aims, (left, right) in ((across, along), (along, across))
        for ahead in aims
    ]
    return robot(moves, axis=0)


def value(size: int, slip: float, robot: Choice, nature: Choice, *, timed: bool) -> float:
    """Return the minutes to the depot if `timed`, else the probability of getting there dry."""
    water, values = holes(size), np.zeros((size, size))
    while True:
        following = after_move(values, slip, robot, nature) + timed
        following[water] = 2 * size + values[0, 0] if timed else 0
        following[-1, 0] = 0 if timed else 1
        if np.allclose(following, values, rtol=1e-15, atol=0):
            return float(values[0, 0])
        values = following


if __name__ == "__main__":
    setting = int(sys.argv[1]), float(sys.argv[2])
    for name, robot, nature, timed in (
        ("dry", np.max, np.min, False),
        ("robust_time", np.min, np.max, True),
        ("lucky_time", np.min, np.min, True),
    ):
        print(f"{name}: {value(*setting, robot, nature, timed=timed):.10g}")
